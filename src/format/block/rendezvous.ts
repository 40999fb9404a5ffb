import { hash } from "node:crypto";
import type { BlockId } from "./block-id.js";

/** The part of a service's or a volume's UUID that is hashed with a block's name. */
export function rendezvousKey(uuid: string): string {
  return uuid.length === 27 ? uuid.slice(12) : uuid;
}

/** Services, first choice first. Every client and the balancer agree on this order. */
export function rendezvousOrder<T extends { readonly uuid: string }>(id: BlockId, services: readonly T[]): T[] {
  if (services.length < 2) return [...services];
  return services
    .map((service) => ({ service, weight: hash("md5", id.name + rendezvousKey(service.uuid)) }))
    .sort((a, b) => Number(a.weight < b.weight) - Number(a.weight > b.weight))
    .map(({ service }) => service);
}
