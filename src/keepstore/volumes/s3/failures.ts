import { hasCode, KeepsweepError, messageOf, quote } from "../../../base/error.js";

const FULL = /^(?:QuotaExceeded|InsufficientCapacity|XMinioStorageFull|XMinioAdminBucketQuotaExceeded)$/;
const PASSING = /^(?:RequestTimeout|SlowDown|Throttling\w*|OperationAborted|ConditionalRequestConflict)$/;

export function statusOf(error: unknown): number | undefined {
  return (error as { $metadata?: { httpStatusCode?: number } } | undefined)?.$metadata?.httpStatusCode;
}

/** The SDK names an error after the server's code. */
export const nameOf = (error: unknown): string => (error instanceof Error ? error.name : "");

const isFull = (error: unknown) => statusOf(error) === 507 || FULL.test(nameOf(error));

/** Whether the same request may fare better in a moment. A success that couldn't be read counts. */
export function mayPass(error: unknown): boolean {
  if (isFull(error) || nameOf(error) === "CredentialsProviderError") return false;
  const status = statusOf(error);
  if (status === undefined || status < 300) return true;
  return (status >= 500 && status !== 501) || status === 408 || status === 429 || PASSING.test(nameOf(error));
}

function remedyFor(error: unknown): string {
  if (isFull(error)) return "raise the bucket's quota";
  if (nameOf(error) === "NoSuchBucket") return "create the bucket, or correct Bucket";
  if (/^BadDigest$|SHA256Mismatch$/.test(nameOf(error))) return "check the network, and the disk that spools uploads";
  if (nameOf(error) === "RequestTimeTooSkewed") return "set this machine's clock, or the server's";
  if (nameOf(error) === "CredentialsProviderError" || statusOf(error) === 401 || statusOf(error) === 403) {
    return "check AccessKeyID, SecretAccessKey and the bucket's policy";
  }
  if (nameOf(error) === "TimeoutError" && !hasCode(error, "ECONNRESET", "EPIPE")) {
    return "check the server, or raise ConnectTimeout and ReadTimeout";
  }
  return "check the server, and Endpoint, Region and UsePathStyle";
}

/** The SDK's error is not kept as the cause: it can hold the signed request. */
export function describeFailure(what: string, error: unknown): KeepsweepError {
  // The SDK's word for a reply without a message.
  const message = messageOf(error) === "UnknownError" ? "" : quote(messageOf(error));
  const answer = [statusOf(error), nameOf(error), message].filter(Boolean).join(" ");
  return new KeepsweepError(isFull(error) ? "full" : "unavailable", `${what} failed (${answer}): ${remedyFor(error)}`);
}
