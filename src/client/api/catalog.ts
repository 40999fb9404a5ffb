import { systemClock } from "../../base/clock.js";
import { BusyError, type Call, type Endpoint } from "../../service/http/endpoint.js";
import { Patience } from "../transfer/retry.js";

/** For a request that reads a whole workspace or catalog, and is silent until it ends. */
export const PATIENT = { timeoutMs: 0 };

/** The catalog's JSON API. Each part of the library is given one. */
export class Catalog {
  constructor(private readonly endpoint: Endpoint) {}

  /** Repeats a request that the catalog was too busy to take, and no other: it might have taken effect. */
  async call<T>(method: string, path: string, call: Call = {}): Promise<T> {
    const patience = new Patience(systemClock, call.signal);
    for (;;) {
      try {
        return await this.endpoint.json<T>(method, path, call);
      } catch (error) {
        if (!(error instanceof BusyError && (await patience.outwait([error])))) throw error;
      }
    }
  }
}
