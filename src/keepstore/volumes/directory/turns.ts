/** Runs work in the order it came. Shared work overlaps, and work that is to be alone overlaps nothing. */
export class Turns {
  #lastAlone: Promise<unknown> = Promise.resolve();
  readonly #shared = new Set<Promise<unknown>>();

  shared<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#lastAlone.then(work);
    const ended: Promise<unknown> = result.catch(() => {}).then(() => this.#shared.delete(ended));
    this.#shared.add(ended);
    return result;
  }

  alone<T>(work: () => Promise<T>): Promise<T> {
    const result = Promise.all([this.#lastAlone, ...this.#shared]).then(work);
    this.#lastAlone = result.then(
      () => {},
      () => {},
    );
    return result;
  }
}
