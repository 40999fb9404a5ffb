import { hash, timingSafeEqual } from "node:crypto";
import type { FastifyRequest } from "fastify";
import { KeepsweepError } from "../../base/error.js";

export function bearerToken(request: FastifyRequest): string | undefined {
  return /^(?:Bearer|OAuth2)\s+(\S+)\s*$/i.exec(request.headers.authorization ?? "")?.[1];
}

export function requireToken(token: string | undefined): string {
  if (token) return token;
  throw new KeepsweepError("unauthenticated", "no token: send the header Authorization: Bearer TOKEN");
}

/** Takes the same time wherever the two differ. An empty secret matches nothing. */
export function matchesSecret(given: string, secret: string): boolean {
  return secret !== "" && timingSafeEqual(hash("sha256", given, "buffer"), hash("sha256", secret, "buffer"));
}

/** An `onRequest` hook that admits one configured token. */
export function onlyWith(secret: string, setting: string): (request: FastifyRequest) => Promise<void> {
  return async (request) => {
    if (matchesSecret(requireToken(bearerToken(request)), secret)) return;
    throw new KeepsweepError("forbidden", `this route takes the config's ${setting}`);
  };
}
