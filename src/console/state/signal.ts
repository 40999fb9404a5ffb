import { useLayoutEffect, useState } from "preact/hooks";

/** A value that the whole tab shares. */
export class Signal<T> {
  readonly listeners = new Set<() => void>();
  #value: T;

  constructor(value: T) {
    this.#value = value;
  }

  get value(): T {
    return this.#value;
  }

  set value(value: T) {
    this.#value = value;
    for (const listener of this.listeners) listener();
  }
}

/** Draws the component again whenever the value changes. */
export function useSignal<T>(signal: Signal<T>): T {
  const [, setSeen] = useState(signal.value);
  useLayoutEffect(() => {
    const listener = () => setSeen(signal.value);
    signal.listeners.add(listener);
    listener();
    return () => void signal.listeners.delete(listener);
  }, [signal]);
  return signal.value;
}
