import type { ComponentChildren } from "preact";
import { useId, useLayoutEffect, useRef, useState } from "preact/hooks";
import { useAction, type Work } from "../state/actions.js";
import { Button, Form, type Look } from "./controls.js";
import { Messages } from "./layout.js";

export interface Closable {
  close(): void;
}

interface Props extends Closable {
  readonly title: string;
  /** Without it there is nothing to confirm, or not yet. */
  readonly confirm?: { readonly text: string; readonly look?: Look; readonly work: Work } | false;
  readonly children: ComponentChildren;
}

/** A modal dialog. The browser keeps the focus inside it, and Escape closes it. */
export function Dialog({ title, confirm, close, children }: Props) {
  const [element, id] = [useRef<HTMLDialogElement>(null), useId()];
  const { busy, error, run } = useAction({ inPlace: true });
  useLayoutEffect(() => {
    const [dialog, opener] = [element.current, document.activeElement as HTMLElement | null];
    dialog?.showModal();
    return () => {
      dialog?.close();
      opener?.focus();
    };
  }, []);
  return (
    <dialog ref={element} aria-labelledby={id} onClose={close} onCancel={(event) => busy && event.preventDefault()}>
      <Form onSend={async () => confirm && (await run(confirm.work)) && close()}>
        <h2 id={id}>{title}</h2>
        {children}
        <Messages tone="bad" texts={[error]} />
        <footer class="row">
          <Button inactive={busy} onPress={close}>
            {confirm ? "Cancel" : "Close"}
          </Button>
          {confirm && (
            <button type="submit" class={confirm.look ?? "primary"} aria-disabled={busy}>
              {busy ? "Working…" : confirm.text}
            </button>
          )}
        </footer>
      </Form>
    </dialog>
  );
}

interface OpenerProps {
  readonly text: string;
  readonly look?: Look;
  readonly inactive?: boolean;
  readonly children: (close: () => void) => ComponentChildren;
}

/** A button that opens a dialog. */
export function Opener({ text, look, inactive, children }: OpenerProps) {
  const [isOpen, setOpen] = useState(false);
  return (
    <>
      <Button look={look} inactive={inactive} onPress={() => setOpen(true)}>
        {text}
      </Button>
      {isOpen && children(() => setOpen(false))}
    </>
  );
}
