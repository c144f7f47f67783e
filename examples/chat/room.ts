import type { Ask, Behavior, Cell } from "@tidewell/core/promises";

/** What somebody has said. A room numbers its messages from 1. */
export interface Message {
  readonly number: number;
  readonly name: string;
  readonly text: string;
}

interface Input {
  say: Omit<Message, "number">;
  "history?": Ask<void, Message[]>;
}

/** The handle of a room's cell. */
export type Room = Cell<Input, { said: Message }>;

const HISTORY = 50;

/** A room puts what is said into one order, and remembers the newest messages. */
export function room(): Behavior<Input, { said: Message }> {
  const history: Message[] = [];
  return {
    process(event, { emit }) {
      if (event.topic === "history?") return event.respond([...history]);
      const message = { number: (history.at(-1)?.number ?? 0) + 1, ...event.payload };
      history.push(message);
      if (history.length > HISTORY) history.shift();
      emit("said", message);
    },
  };
}
