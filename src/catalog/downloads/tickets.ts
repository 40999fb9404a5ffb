import { createHmac } from "node:crypto";
import { KeepsweepError } from "../../base/error.js";
import { matchesSecret } from "../../service/http/auth.js";
import { type Caller, findUser, hashSecret } from "../accounts/access.js";
import type { Catalog } from "../catalog.js";
import { tokens } from "../tables.js";

/** A ticket lets a plain link fetch one file for a few minutes, with the rights that its token has at that moment. */

const TICKET_LIFETIME_MS = 5 * 60_000;
const TICKET_FORMAT = "1";

interface Claims {
  readonly user: string;
  /** Null for `SystemRootToken`, which has no row. */
  readonly token: string | null;
  readonly id: string;
  /** In base64. */
  readonly path: string;
  readonly until: number;
}

const seal = ({ config }: Catalog, text: string) =>
  createHmac("sha256", config.SystemRootToken).update(`download ticket ${text}`).digest("base64url");

export async function issueTicket(catalog: Catalog, caller: Caller, id: string, path: Buffer) {
  const secret = caller.token.startsWith("v2/") ? (caller.token.split("/")[2] ?? caller.token) : caller.token;
  const token = (await catalog.store.read((reader) => reader.get(tokens, hashSecret(secret))))?.uuid ?? null;
  const until = catalog.clock.now() + TICKET_LIFETIME_MS;
  const claims: Claims = { user: caller.user.uuid, token, id, path: path.toString("base64"), until };
  const text = `${TICKET_FORMAT}.${Buffer.from(JSON.stringify(claims)).toString("base64url")}`;
  return { ticket: `${text}.${seal(catalog, text)}`, until };
}

export function redeemTicket(catalog: Catalog, ticket: string): Promise<{ caller: Caller; id: string; path: Buffer }> {
  const refusal = new KeepsweepError(
    "unauthenticated",
    "this download link is not valid, or has expired: get a new one",
  );
  const [format, encoded = "", given] = ticket.split(".");
  const now = catalog.clock.now();
  return catalog.store.read(async (reader) => {
    if (format !== TICKET_FORMAT || !matchesSecret(given ?? "", seal(catalog, `${format}.${encoded}`))) throw refusal;
    const claims: Claims = JSON.parse(Buffer.from(encoded, "base64url").toString());
    const token = claims.token === null ? null : await reader.first(tokens, { index: "uuid", equal: [claims.token] });
    const isLive = token === null || (token?.revoked_at === null && (token.expires_at ?? now + 1) > now);
    const user = await findUser(catalog.config, reader, claims.user);
    if (claims.until <= now || !isLive || !user?.is_active) throw refusal;
    return { caller: { user, token: "" }, id: claims.id, path: Buffer.from(claims.path, "base64") };
  });
}
