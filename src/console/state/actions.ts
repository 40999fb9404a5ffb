import { useState } from "preact/hooks";
import { messageOf } from "../../base/error.js";
import { refreshAll } from "./answers.js";
import { Signal } from "./signal.js";

/** Changing something, and saying how it went. */

export const toast = new Signal<{ text: string; failed: boolean } | null>(null);

/** It may resolve to a sentence that says what was done. */
export type Work = () => Promise<unknown>;

export interface Action {
  readonly busy: boolean;
  readonly error: string | undefined;
  /** Resolves to whether it succeeded. A second press while it is busy does nothing. */
  run(work: Work): Promise<boolean>;
}

/** A form or a dialog shows a failure in place; otherwise it becomes a toast. */
export function useAction({ inPlace = false } = {}): Action {
  const [state, setState] = useState<{ busy: boolean; error?: string }>({ busy: false });
  async function run(work: Work): Promise<boolean> {
    if (state.busy) return false;
    setState({ busy: true });
    toast.value = null;
    try {
      const text = await work();
      if (typeof text === "string") toast.value = { text, failed: false };
      setState({ busy: false });
      return true;
    } catch (error) {
      if (!inPlace) toast.value = { text: messageOf(error), failed: true };
      setState({ busy: false, error: messageOf(error) });
      return false;
    } finally {
      // Work that failed may be partly done.
      refreshAll();
    }
  }
  return { busy: state.busy, error: state.error, run };
}
