import { InvalidArgumentError } from "commander";

/** Checks a count on the command line of a campaign. */
export function count(text) {
  if (/^[1-9]\d{0,5}$/.test(text)) return text;
  throw new InvalidArgumentError("It must be a number from 1 to 999999.");
}
