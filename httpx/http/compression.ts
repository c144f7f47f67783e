// `CompressionStream` holds its output back until its buffer is full, which would stall a slow stream. zlib can flush.
import type * as Zlib from "node:zlib";

type Bytes = Uint8Array<ArrayBuffer>;

/** A content coding. */
export type Coding = "br" | "gzip";

/** Brotli's default quality is for files that are compressed once. This one is about as quick as gzip. */
const BROTLI_QUALITY = 4;

let loading: Promise<typeof Zlib> | undefined;

function loadZlib(): Promise<typeof Zlib> {
  return loading ??= import("node:zlib");
}

/** Compresses a whole body. */
export async function compressed(bytes: Bytes, coding: Coding): Promise<Bytes> {
  const zlib = await loadZlib();
  return await new Promise((resolve, reject) => {
    const done = (error: Error | null, result: Uint8Array): void =>
      error ? reject(error) : resolve(new Uint8Array(result));
    if (coding === "gzip") zlib.gzip(bytes, done);
    else zlib.brotliCompress(bytes, { params: { [zlib.constants.BROTLI_PARAM_QUALITY]: BROTLI_QUALITY } }, done);
  });
}

/** Gzips a stream as it is read. The client can decode each piece as soon as the source has given it. */
export async function gzipped(source: ReadableStream<Bytes>): Promise<ReadableStream<Bytes>> {
  const zlib = await loadZlib();
  const reader = source.getReader();
  const gzip = zlib.createGzip({ flush: zlib.constants.Z_SYNC_FLUSH });
  let open = true;
  const release = (reason: unknown): Promise<void> => {
    open = false;
    gzip.destroy();
    return reader.cancel(reason).catch(() => {});
  };
  return new ReadableStream<Bytes>({
    start(controller): void {
      gzip.on("data", (piece: Uint8Array) => {
        if (open) controller.enqueue(new Uint8Array(piece));
      });
      gzip.on("end", () => {
        if (open) controller.close();
      });
      gzip.on("error", (error) => {
        controller.error(error);
        release(error);
      });
    },
    async pull(): Promise<void> {
      try {
        let piece = await reader.read();
        // An empty piece makes no output, and the stream would never ask again.
        while (piece.value?.length === 0) piece = await reader.read();
        if (!open || gzip.writableEnded) return;
        if (piece.done) gzip.end();
        else await new Promise((written) => gzip.write(piece.value, written));
      } catch (error) {
        release(error);
        throw error;
      }
    },
    cancel: release,
  }, { highWaterMark: 0 });
}
