import { formatBytes } from "../../src/base/bytes.js";
import { KeepsweepError } from "../../src/base/error.js";
import { decodeText } from "../../src/base/text.js";
import { durationInWords } from "../../src/base/time.js";
import { readTextFile } from "../../src/config/text-file.js";
import { formatCategory, type Policy } from "../../src/format/api/retention-policy.js";
import { standardInput } from "./input.js";

/** A file's text, or with `-` that of standard input, and what to call it in a message. */
export async function readText(file: string, maxBytes: number): Promise<{ text: string; source: string }> {
  if (file !== "-") return { text: readTextFile(file, maxBytes), source: file.slice(-255) };
  const [source, chunks] = ["standard input", [] as Buffer[]];
  let length = 0;
  for await (const chunk of standardInput()) {
    chunks.push(chunk);
    length += chunk.length;
    if (length > maxBytes) throw new KeepsweepError("too_large", `${source} may be at most ${formatBytes(maxBytes)}`);
  }
  return { text: decodeText(Buffer.concat(chunks), source), source };
}

const inWords = (section: object): string =>
  Object.entries(section)
    .map(
      ([key, value]) => `${key} ${typeof value === "object" && !Array.isArray(value) ? `(${inWords(value)})` : value}`,
    )
    .join(", ");

/** How a policy was understood. */
export function* policyInWords({ default_expiration_delay: delay, categories = {} }: Policy): Generator<string> {
  if (delay) yield `New collections are due after ${durationInWords(delay)}.`;
  for (const [name, policy] of Object.entries(categories)) {
    yield `Category ${name}: ${inWords(formatCategory(policy, durationInWords)) || "no limits"}.`;
  }
}

export const warningLines = (warnings: readonly string[] = []) => warnings.map((warning) => `Warning: ${warning}`);
