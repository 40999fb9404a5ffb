import { messageOf } from "../base/error.js";

const MAX_CAUSE_CHARS = 1000;

/** What has failed in a daemon's background, where no caller hears of it. `status` shows each until it succeeds. */
export class Troubles {
  readonly #causes = new Map<string, string>();

  /** `what` names the work, and reads well before "failed". It comes from the code, so there are few. */
  note(what: string, error: unknown): void {
    this.#causes.set(what, messageOf(error).slice(0, MAX_CAUSE_CHARS));
  }

  clear(what: string): void {
    this.#causes.delete(what);
  }

  /** Notes or clears by how the work ends, and passes that on. */
  async minding<T>(what: string, work: Promise<T>): Promise<T> {
    try {
      const result = await work;
      this.clear(what);
      return result;
    } catch (error) {
      this.note(what, error);
      throw error;
    }
  }

  get all(): string[] {
    return Array.from(this.#causes, ([what, cause]) => `${what} failed, and will be tried again: ${cause}`);
  }
}
