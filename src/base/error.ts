const HTTP_STATUS = {
  malformed: 400,
  unauthenticated: 401,
  forbidden: 403,
  not_found: 404,
  not_allowed: 405,
  superseded: 409,
  too_large: 413,
  bad_range: 416,
  invalid: 422,
  blocks_missing: 422,
  failed: 500,
  corrupt: 502,
  unavailable: 503,
  restoring: 503,
  full: 507,
} as const;

export type ErrorCode = keyof typeof HTTP_STATUS;

/** An expected failure. Its message is one line, fit to show, and names the cause and the remedy. */
export class KeepsweepError extends Error {
  override readonly name = "KeepsweepError";

  constructor(
    readonly code: ErrorCode,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }

  get status(): number {
    return HTTP_STATUS[this.code];
  }

  static fromStatus(status: number, message: string): KeepsweepError {
    const code = (Object.keys(HTTP_STATUS) as ErrorCode[]).find((known) => HTTP_STATUS[known] === status);
    return new KeepsweepError(code ?? (status < 500 ? "malformed" : "failed"), message);
  }
}

/** A save was refused, and would succeed once these blocks were written again. */
export class BlocksMissing extends KeepsweepError {
  constructor(
    message: string,
    /** The blocks' names: their locators up to the first plus sign. */
    readonly blocks: readonly string[],
    /** The list was cut at its limit, so other blocks are missing too. */
    readonly more: boolean,
  ) {
    super("blocks_missing", message);
  }
}

/** The code that an error of ours, of the system or of a library carries, or an empty string. */
export function codeOf(error: unknown): string {
  return typeof error === "object" && error !== null && "code" in error ? String(error.code ?? "") : "";
}

export function hasCode(error: unknown, ...codes: string[]): boolean {
  return codes.includes(codeOf(error));
}

export function messageOf(error: unknown): string {
  if (error instanceof AggregateError && !error.message) return messageOf(error.errors[0]);
  return error instanceof Error ? error.message : String(error);
}

/** For `.catch`: turns errors with these codes into `undefined` and rethrows the rest. */
export function ignoring(...codes: string[]): (error: unknown) => undefined {
  return (error) => {
    if (!hasCode(error, ...codes)) throw error;
    return undefined;
  };
}

/** Someone's text, made safe and short enough for a one-line message. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 120 ? `${text.slice(0, 120)}…` : text);
}
