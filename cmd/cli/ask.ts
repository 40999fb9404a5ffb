import { createInterface } from "node:readline/promises";

/** What the person at the terminal answers, trimmed and in lower case. Closing the input answers nothing. */
export async function ask(question: string): Promise<string> {
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const closed = new AbortController();
  terminal.once("close", () => closed.abort());
  const answer = await terminal.question(question, { signal: closed.signal }).catch(() => "");
  terminal.close();
  return answer.trim().toLowerCase();
}
