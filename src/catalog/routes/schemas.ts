/** What the routes of several areas share. */
import { z } from "zod";
import { DEFAULT_PAGE_ITEMS, MAX_PAGE_ITEMS } from "../collections/list.js";

export const key = z.string().min(1).max(255);
export const byUuid = z.object({ uuid: key });
export const pageSchema = z.object({
  after: key.optional(),
  limit: z.coerce.number().int().min(1).max(MAX_PAGE_ITEMS).default(DEFAULT_PAGE_ITEMS),
});

/** Without a workspace, the caller's home. */
export const workspacePage = pageSchema.extend({ workspace: key.optional() });

/** A route's options, for one part of the OpenAPI description. */
export const describedUnder =
  (tag: string) =>
  <S extends object>(summary: string, schema: S) => ({ schema: { tags: [tag], summary, ...schema } });
