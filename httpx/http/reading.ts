import { HttpError } from "./errors.ts";

type Bytes = Uint8Array<ArrayBuffer>;

/** The refusal of a body that is past its limit. */
export function tooLarge(limit: number): HttpError {
  return new HttpError(413, `The body is larger than ${limit} bytes`);
}

/** Throws the refusal of a body whose stream has failed. */
export function cutOff(cause: unknown): never {
  throw cause instanceof HttpError ? cause : new HttpError(400, "The body was cut off", { cause });
}

/** Reads a stream whole, or up to the piece that takes it past the limit. */
export async function readUpTo(body: Request["body"], limit: number): Promise<Bytes> {
  const reader = body?.getReader();
  // One buffer that doubles, since a list of pieces would let a body of one-byte chunks cost a hundred times its size.
  let buffer = new Uint8Array(0);
  let size = 0;
  while (reader) {
    const { done, value } = await reader.read().catch(cutOff);
    if (done) break;
    if (size + value.length > limit) {
      reader.cancel().catch(() => {});
      throw tooLarge(limit);
    }
    if (size + value.length > buffer.length) {
      const larger = new Uint8Array(Math.min(limit, Math.max(size + value.length, 2 * size)));
      larger.set(buffer);
      buffer = larger;
    }
    buffer.set(value, size);
    size += value.length;
  }
  return size === buffer.length ? buffer : buffer.slice(0, size);
}

/**
 * Passes a stream on while `enforceLimit` does not throw for its size so far, and ends it unless `checkEnd` throws for
 * its whole size. The source is untouched until the first read.
 */
export function metered(
  source: ReadableStream<Bytes>,
  enforceLimit: (size: number) => void,
  checkEnd: (size: number) => void,
): ReadableStream<Bytes> {
  let reader: ReadableStreamDefaultReader<Bytes> | undefined;
  let size = 0;
  return new ReadableStream<Bytes>({
    async pull(controller): Promise<void> {
      if (reader === undefined) enforceLimit(0);
      reader ??= source.getReader();
      const { done, value } = await reader.read().catch(cutOff);
      if (done) {
        checkEnd(size);
        return controller.close();
      }
      size += value.length;
      try {
        enforceLimit(size);
      } catch (refusal) {
        reader.cancel().catch(() => {});
        throw refusal;
      }
      controller.enqueue(value);
    },
    cancel: (reason) => (reader ?? source).cancel(reason),
  }, { highWaterMark: 0 });
}

/** The refusal of a text that `JSON.parse` has thrown `cause` for. */
export function jsonRefusal(text: string, cause: unknown): HttpError {
  if (text.trim() === "") return new HttpError(400, "The body is empty, but must be JSON", { cause });
  // The parser's message quotes the body, so only its position is passed on.
  const position = /at position (\d+)/.exec(String(cause))?.[1];
  const early = position ? Number(position) >= text.trimEnd().length : /end of JSON/.test(String(cause));
  const fault = early ? "is cut off: the JSON ends too early" : "is not valid JSON";
  return new HttpError(400, `The body ${fault}${position && !early ? ` at position ${position}` : ""}`, { cause });
}

/** The refusal of a form that its parser has thrown `cause` for. */
export function malformedForm(cause: unknown): HttpError {
  return new HttpError(400, "The body is not a well-formed form, or is cut off", { cause });
}
