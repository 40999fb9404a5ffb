import { KeepsweepError } from "../../base/error.js";
import { volumesOf } from "../../config/config.js";
import { permissionsOf } from "../../config/volumes.js";
import type { KeepServiceRecord, Page, PublicConfig } from "../../format/api/records.js";
import { type Caller, roleIn } from "../accounts/access.js";
import { requireUser, userRecord } from "../accounts/accounts.js";
import { getWorkspace, listWorkspaces } from "../accounts/workspaces.js";
import type { Catalog } from "../catalog.js";
import { parseAttributes } from "../collections/attributes.js";
import { createCollection, trashCollection, untrashCollection, updateCollection } from "../collections/edit.js";
import { compileFilters, compileOrder, type Field, parseOrder } from "../collections/filters.js";
import { DEFAULT_PAGE_ITEMS, listCollections, MAX_PAGE_ITEMS } from "../collections/list.js";
import { checkSelection, getCollection, presentSaved } from "../collections/present.js";
import { listQuery, type ParameterName, type Parameters } from "./arvados-parameters.js";

export interface ArvadosCall {
  readonly catalog: Catalog;
  readonly caller: Caller;
  readonly uuid: string;
  readonly parameters: Parameters;
  attributes(): object;
}

/** One method of the Arvados API. The routes and the discovery document are both made from these. */
export interface ArvadosMethod {
  /** `resource.method`. */
  readonly id: string;
  /** The HTTP method, and the path below `/arvados/v1/`. */
  readonly route: `${"GET" | "POST" | "PUT" | "DELETE"} ${string}`;
  readonly parameters?: readonly ParameterName[];
  readonly takesBody?: boolean;
  answer(call: ArvadosCall): unknown;
}

const LISTING = ["filters", "where", "order", "select", "distinct", "limit", "offset", "count"] as const;

const trash = async ({ catalog, caller, uuid }: ArvadosCall) =>
  presentSaved(catalog, caller, await trashCollection(catalog, caller, uuid), { unsigned: true });

export const ARVADOS_METHODS: readonly ArvadosMethod[] = [
  { id: "users.current", route: "GET users/current", answer: ({ caller }) => userRecord(caller.user) },
  {
    id: "users.get",
    route: "GET users/{uuid}",
    answer: ({ catalog, caller, uuid }) =>
      catalog.store.read(async (reader) => {
        if (await roleIn(reader, caller, uuid)) return userRecord(await requireUser(catalog, reader, uuid));
        throw new KeepsweepError("not_found", "you can see no user with that UUID");
      }),
  },
  {
    id: "groups.get",
    route: "GET groups/{uuid}",
    answer: ({ catalog, caller, uuid }) => getWorkspace(catalog, caller, uuid),
  },
  {
    id: "groups.list",
    route: "GET groups",
    parameters: LISTING,
    answer: async ({ catalog, caller, parameters }) =>
      pageOf("group", await listWorkspaces(catalog, caller), parameters),
  },
  {
    id: "keep_services.list",
    route: "GET keep_services",
    parameters: LISTING,
    answer: ({ catalog, parameters }) => pageOf("keepService", keepServices(catalog), parameters),
  },
  {
    id: "keep_services.accessible",
    route: "GET keep_services/accessible",
    answer: ({ catalog }) => pageOf("keepService", keepServices(catalog), { limit: MAX_PAGE_ITEMS }),
  },
  {
    id: "collections.list",
    route: "GET collections",
    parameters: [...LISTING, "include_trash", "include_old_versions"],
    answer: ({ catalog, caller, parameters }) => listCollections(catalog, caller, listQuery(parameters)),
  },
  {
    id: "collections.get",
    route: "GET collections/{uuid}",
    parameters: ["select", "include_trash"],
    answer({ catalog, caller, uuid, parameters: { select, include_trash } }) {
      checkSelection(select);
      return getCollection(catalog, caller, uuid, { select, includeTrash: include_trash });
    },
  },
  {
    id: "collections.create",
    route: "POST collections",
    parameters: ["select", "ensure_unique_name"],
    takesBody: true,
    async answer({ catalog, caller, attributes, parameters: { select, ensure_unique_name: ensureUniqueName } }) {
      checkSelection(select);
      const saved = await createCollection(catalog, caller, parseAttributes(attributes()), { ensureUniqueName });
      return presentSaved(catalog, caller, saved, { select });
    },
  },
  {
    id: "collections.update",
    route: "PUT collections/{uuid}",
    parameters: ["select"],
    takesBody: true,
    async answer({ catalog, caller, uuid, attributes, parameters: { select } }) {
      checkSelection(select);
      return presentSaved(
        catalog,
        caller,
        await updateCollection(catalog, caller, uuid, parseAttributes(attributes())),
        { select },
      );
    },
  },
  { id: "collections.delete", route: "DELETE collections/{uuid}", answer: trash },
  { id: "collections.trash", route: "POST collections/{uuid}/trash", answer: trash },
  {
    id: "collections.untrash",
    route: "POST collections/{uuid}/untrash",
    parameters: ["ensure_unique_name"],
    async answer({ catalog, caller, uuid, parameters }) {
      const saved = await untrashCollection(catalog, caller, uuid, { ensureUniqueName: parameters.ensure_unique_name });
      return presentSaved(catalog, caller, saved, { unsigned: true });
    },
  },
];

export function publicConfig({ config }: Catalog): PublicConfig {
  const { CollectionVersioning, DefaultReplication, BlobSigningTTL } = config.Collections;
  return {
    ClusterID: config.ClusterID,
    StorageClasses: config.StorageClasses,
    Collections: { CollectionVersioning, DefaultReplication, BlobSigningTTL: `${BlobSigningTTL / 1000}s` },
    Keepsweep: { DefaultHash: config.Keepsweep.DefaultHash },
  };
}

function keepServices({ config }: Catalog): KeepServiceRecord[] {
  return config.keepstores.map(({ uuid, url }) => {
    const { hostname, port, protocol } = new URL(url);
    return {
      kind: "arvados#keepService",
      uuid,
      service_host: hostname,
      service_port: Number(port || (protocol === "https:" ? 443 : 80)),
      service_ssl_flag: protocol === "https:",
      service_type: "disk",
      read_only: volumesOf(config, url).every((volume) => !permissionsOf(volume, url).allowWrite),
    };
  });
}

/** Lists records that are few enough to hold in memory. */
function pageOf<T extends object>(kind: string, records: T[], parameters: Parameters): Page<T> {
  const { filters = [], order = [], offset = 0, limit: asked = DEFAULT_PAGE_ITEMS, count } = listQuery(parameters);
  const limit = Math.min(asked, MAX_PAGE_ITEMS);
  const field = (name: string): [string, Field<T>] => [name, { type: "json", of: (record) => record[name as keyof T] }];
  const fields = new Map(Object.keys(records[0] ?? {}).map(field));
  const matching = records.filter(compileFilters(fields, filters, 0)).sort(compileOrder(fields, parseOrder(order), 0));
  const available = count === "none" ? {} : { items_available: matching.length };
  return { kind: `arvados#${kind}List`, items: matching.slice(offset, offset + limit), ...available, offset, limit };
}
