import type { Config } from "../../config/config.js";
import { withoutSignature } from "../../format/block/locator.js";

const HIDDEN = "[redacted]";
const MAX_LOGGED_CHARS = 300;
/** What follows a token's UUID, a link's `t=`, and any word that is too long for a name and is no block's. */
const TOKENS =
  /(?<=-gj3su-\w{15}(?:\/|%2F)|\/t(?:=|%3D))[^/]+|(?<![a-z\d%])(?!bafkrei|[a-f\d]{64}\b)[a-z\d]{40,}|(?<=%[a-f\d]{2})[a-z\d]{40,}/gi;

/** A request's path, fit for the log. The query may hold a token, and the path a signature or a token pasted by mistake. */
export function loggablePath({ SystemRootToken, ManagementToken }: Config, url: string): string {
  let path = url;
  for (const secret of [SystemRootToken, ManagementToken].filter(Boolean)) {
    path = path.replaceAll(secret, HIDDEN).replaceAll(encodeURIComponent(secret), HIDDEN);
  }
  return withoutSignature(path.split("?")[0] ?? "")
    .replace(TOKENS, HIDDEN)
    .slice(0, MAX_LOGGED_CHARS);
}
