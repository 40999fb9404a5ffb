import { KeepsweepError } from "../../base/error.js";
import { type Query, withQuery } from "./route.js";
import { credentials, signOut } from "./token.js";

/** Requests to the catalog. Paths are relative, so that a proxy may serve it below any prefix. */

/** Passes and retention runs take as long as the catalog lets them. */
const READ_TIMEOUT_MS = 5 * 60_000;

const below = (base: string, parts: readonly string[]) => `${base}/${parts.map(encodeURIComponent).join("/")}`;
export const ours = (parts: readonly string[], query?: Query) => withQuery(below("keepsweep/v1", parts), query);
export const arvados = (parts: readonly string[], query?: Query) => withQuery(below("arvados/v1", parts), query);

let clockOffsetMs = 0;

/** By the catalog's clock, which is the one that decides what expires. */
export const now = () => Date.now() + clockOffsetMs;

export async function send(method: string, path: string, json?: object, signal?: AbortSignal): Promise<Response> {
  const { token } = credentials.value;
  const limits = [signal, method === "GET" ? AbortSignal.timeout(READ_TIMEOUT_MS) : undefined];
  const reply = await fetch(path, {
    method,
    headers: { authorization: `Bearer ${token}`, ...(json && { "content-type": "application/json" }) },
    body: json && JSON.stringify(json),
    cache: "no-store",
    signal: AbortSignal.any(limits.filter((limit) => limit !== undefined)),
  }).catch((cause) => {
    const remedy = method === "GET" ? "check that it is running" : "check whether this was done before you try again";
    throw new KeepsweepError("unavailable", `the catalog did not answer: ${remedy}`, { cause });
  });
  const date = Date.parse(reply.headers.get("date") ?? "");
  if (date) clockOffsetMs = date - Date.now();
  if (reply.ok) return reply;
  const body: { errors?: string[] } | null = await reply.json().catch(() => null);
  const message = body?.errors?.join("; ") ?? `the server answered with status ${reply.status}: try again`;
  if (reply.status === 401 && credentials.value.token === token) signOut(message);
  throw KeepsweepError.fromStatus(reply.status, message);
}

export async function call<T>(method: string, path: string, json?: object, signal?: AbortSignal): Promise<T> {
  return (await send(method, path, json, signal)).json();
}

export interface Items<T> {
  readonly items: readonly T[];
}
