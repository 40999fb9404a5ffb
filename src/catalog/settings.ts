import type { Config } from "../config/config.js";

/** Why our catalog can't serve this config, or undefined. Keepstores and balancers can use it all the same. */
export function catalogObjection({ Collections, Keepsweep, Services }: Config): string | undefined {
  if (Object.keys(Collections.ManagedProperties).length > 0) {
    return "Collections.ManagedProperties is not supported by this catalog: remove it";
  }
  // Each would hold its own collections, and the balancer would collect the blocks of all but one.
  if (Keepsweep.Catalog === "level" && Object.keys(Services.Controller.InternalURLs).length > 1) {
    return "several catalogs can't share a Level database: keep one address in Services.Controller.InternalURLs, or set Keepsweep.Catalog to postgresql";
  }
  return undefined;
}
