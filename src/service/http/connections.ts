import { rootCertificates } from "node:tls";
import type { Dispatcher } from "undici";
import type { Config } from "../../config/config.js";
import { readTextFile } from "../../config/text-file.js";
import { openConnections } from "./endpoint.js";

export const MAX_PEM_BYTES = 1024 * 1024;

/** Connections to the cluster's other services, trusting what the config trusts. */
export function clusterConnections({ TLS, Keepsweep }: Config): Dispatcher {
  const trusted = Keepsweep.TrustedCertificate;
  const ca = trusted ? [...rootCertificates, readTextFile(trusted, MAX_PEM_BYTES)] : undefined;
  return openConnections({ ca, insecure: TLS.Insecure });
}
