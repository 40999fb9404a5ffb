import type { Config } from "../config/config.js";

/** Why our catalog can't serve this config, or undefined. Keepstores and balancers can use it all the same. */
export function catalogObjection({ API, AuditLogs, Collections, Keepsweep, Services }: Config): string | undefined {
  // Each changes what an Arvados API server stores or deletes.
  const [unsupported] =
    Object.entries({
      "Collections.ManagedProperties": Object.keys(Collections.ManagedProperties).length > 0,
      "Collections.TrashSweepInterval: 0": Collections.TrashSweepInterval === 0,
      "API.DisabledAPIs": Object.keys(API.DisabledAPIs).length > 0,
      "API.VocabularyPath": API.VocabularyPath !== "",
      "AuditLogs.MaxDeleteBatch": AuditLogs.MaxDeleteBatch > 0,
    }).find(([, isSet]) => isSet) ?? [];
  if (unsupported) return `${unsupported} is not supported by this catalog: remove it`;
  // Each would hold its own collections, and the balancer would collect the blocks of all but one.
  if (Keepsweep.Catalog === "level" && Object.keys(Services.Controller.InternalURLs).length > 1) {
    return "several catalogs can't share a Level database: keep one address in Services.Controller.InternalURLs, or set Keepsweep.Catalog to postgresql";
  }
  return undefined;
}
