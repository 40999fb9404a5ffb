/** What steers a terminal, breaks a line, or makes the text around it read backwards. */
const UNPRINTABLE = /[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu;

const hexOf = (character: string, digits: number) => character.charCodeAt(0).toString(16).padStart(digits, "0");

/** Someone's text, made safe to show. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (found) => (found <= "\xff" ? `\\x${hexOf(found, 2)}` : `\\u${hexOf(found, 4)}`));
}

/** JSON that is safe to show, and parses to the same value. */
export function printableJson(value: unknown, indent = 0): string {
  const escaped = (found: string) => (found === "\n" ? found : `\\u${hexOf(found, 4)}`);
  return JSON.stringify(value ?? null, null, indent).replace(UNPRINTABLE, escaped);
}
