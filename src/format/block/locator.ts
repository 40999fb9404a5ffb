import { KeepsweepError, quote } from "../../base/error.js";
import { BLOCK_NAME_PATTERN, BlockId } from "./block-id.js";

/** `NAME[+SIZE][+HINT]…` */
export interface Locator {
  readonly id: BlockId;
  readonly size: number | undefined;
  /** Without their plus signs. A signature starts with `A`. */
  readonly hints: readonly string[];
}

export interface SizedLocator extends Locator {
  readonly size: number;
}

const LOCATOR = new RegExp(`^(?:${BLOCK_NAME_PATTERN})(?:\\+\\d{1,15})?(?:\\+[A-Z][-A-Za-z0-9@_]*)*$`);
const MAX_LOCATOR_CHARS = 1024;

export function tryParseLocator(text: string): Locator | undefined {
  if (text.length > MAX_LOCATOR_CHARS || !LOCATOR.test(text)) return undefined;
  let end = endOfPart(text, 0);
  const id = BlockId.parse(text.slice(0, end));
  const hints: string[] = [];
  let size: number | undefined;
  // `split` is a call into the runtime, and would cost as much as all the rest.
  while (end < text.length) {
    const part = text.slice(end + 1, endOfPart(text, end + 1));
    if (part < "A") size = Number(part);
    else hints.push(part);
    end += part.length + 1;
  }
  return { id, size, hints };
}

function endOfPart(text: string, from: number): number {
  const plus = text.indexOf("+", from);
  return plus < 0 ? text.length : plus;
}

export function parseLocator(text: string): Locator {
  const locator = tryParseLocator(text);
  if (locator) return locator;
  throw new KeepsweepError(
    "malformed",
    `${quote(withoutSignature(text))} is not a locator: use HASH+SIZE, as in acbd18db4cc2f85cedef654fccc4a4d8+3`,
  );
}

export function parseSizedLocator(text: string): SizedLocator {
  const locator = parseLocator(text);
  if (isSized(locator)) return locator;
  throw new KeepsweepError("malformed", `locator ${locator.id} has no size: use HASH+SIZE`);
}

export function isSized(locator: Locator): locator is SizedLocator {
  return locator.size !== undefined;
}

export function formatLocator({ id, size, hints }: Locator): string {
  return [id.name, ...(size === undefined ? [] : [size]), ...hints].join("+");
}

/** Cuts signatures out of any text, so that it can be stored, logged or shown. */
export function withoutSignature(text: string): string {
  return text.replace(/(?:\+|%2[bB])[AR][-A-Za-z0-9@_%]*/g, "");
}

/** A `+R` hint asks for a block of another cluster. */
export function refuseRemote(locator: Locator, code: "malformed" | "invalid"): void {
  if (!locator.hints.some((hint) => hint.startsWith("R"))) return;
  throw new KeepsweepError(
    code,
    `locator ${locator.id} has a remote (+R) hint, and Keepsweep does not federate: copy the block to this cluster first`,
  );
}
