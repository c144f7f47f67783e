/** A request as a line spells it, whatever the format. */
export interface Fields {
  readonly client: string;
  /** Milliseconds since 1970. */
  readonly time: number;
  /** The request line: `GET /a?b HTTP/1.1`. */
  readonly request: string;
  readonly status: number;
  readonly bytes: number;
  readonly agent: string | undefined;
}
