import { useEffect, useState } from "preact/hooks";
import { messageOf } from "../../base/error.js";
import { call } from "./catalog.js";
import { Signal, useSignal } from "./signal.js";

/** Reading from the catalog, and reading again after each change. */

const changes = new Signal(0);

export function refreshAll(): void {
  changes.value++;
}

export interface Answer<T> {
  /** While a newer one is on its way, or has failed, this is the last answer. */
  readonly data: T | undefined;
  readonly error: string | undefined;
  /** The data answers an earlier question. */
  readonly stale: boolean;
  reload(): void;
}

interface Asking<T> {
  /** Makes it a POST, which must change nothing. */
  readonly json?: object;
  /** For answers that are costly, or that a person is about to approve. */
  readonly once?: boolean;
  /** How long after each answer to ask again, while the tab is visible. */
  readonly repeatMs?: (data: T | undefined) => number;
}

/** A null path asks nothing. */
export function useAnswer<T>(path: string | null, { json, once, repeatMs }: Asking<T> = {}): Answer<T> {
  const question = JSON.stringify([path, json]);
  const changeCount = useSignal(changes);
  const [attempt, setAttempt] = useState(0);
  const [last, setLast] = useState<{ question?: string; data?: T; error?: string }>({});
  const reload = () => setAttempt((count) => count + 1);

  useEffect(() => {
    if (path === null) return;
    const leaving = new AbortController();
    const settle = (result: typeof last) => {
      if (leaving.signal.aborted) return;
      setLast((before) => ({ question, data: before.question === question ? before.data : undefined, ...result }));
    };
    call<T>(json ? "POST" : "GET", path, json, leaving.signal).then(
      (data) => settle({ data }),
      (error) => settle({ error: messageOf(error) }),
    );
    return () => leaving.abort();
  }, [question, attempt, once ? 0 : changeCount]);

  const waitMs = last.question === undefined ? undefined : repeatMs?.(last.data);
  useEffect(() => {
    if (waitMs === undefined) return;
    const timer = setInterval(() => {
      if (document.hidden) return;
      clearInterval(timer);
      reload();
    }, waitMs);
    return () => clearInterval(timer);
  }, [last, waitMs]);

  const stale = last.question !== question;
  return { data: last.data, error: stale ? undefined : last.error, stale, reload };
}
