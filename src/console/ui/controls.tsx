import type { ComponentChildren, InputHTMLAttributes } from "preact";
import { useEffect, useId, useLayoutEffect, useState } from "preact/hooks";
import { useAction, type Work } from "../state/actions.js";

const TYPING_PAUSE_MS = 250;

export type Look = "primary" | "danger" | "small";

interface ButtonProps {
  readonly look?: Look;
  /** Busy or not yet allowed. Unlike `disabled`, this keeps the keyboard's focus. */
  readonly inactive?: boolean;
  onPress(): unknown;
  readonly children: ComponentChildren;
}

export function Button({ look, inactive, onPress, children }: ButtonProps) {
  return (
    <button type="button" class={look} aria-disabled={inactive} onClick={() => inactive || onPress()}>
      {children}
    </button>
  );
}

/** Acts at once, so it is for what can be undone. */
export function ActionButton({ work, look, children }: { work: Work } & Pick<ButtonProps, "look" | "children">) {
  const { busy, run } = useAction();
  return (
    <Button look={look} inactive={busy} onPress={() => run(work)}>
      {children}
    </Button>
  );
}

interface FieldProps extends Pick<InputHTMLAttributes, "placeholder" | "required" | "maxLength" | "disabled"> {
  readonly label: string;
  readonly hint?: string;
  readonly type?: "text" | "password" | "date";
  readonly value: string;
  onEdit(value: string): void;
}

export function Field({ label, hint, onEdit, type = "text", ...input }: FieldProps) {
  const id = useId();
  return (
    <div class="field">
      <label for={id}>{label}</label>
      <input
        {...input}
        id={id}
        type={type as "text"}
        autocomplete="off"
        autocapitalize="off"
        spellcheck={false}
        aria-describedby={hint && `${id}-hint`}
        onInput={(event) => onEdit(event.currentTarget.value)}
      />
      {hint && <small id={`${id}-hint`}>{hint}</small>}
    </div>
  );
}

interface Choosing {
  readonly label: string;
  readonly value: string;
  onChoose(value: string): void;
}

/** Reports what was typed once the typing pauses. */
export function Search({ label, value, onChoose }: Choosing) {
  const [text, setText] = useState(value);
  useLayoutEffect(() => setText(value), [value]);
  useEffect(() => {
    const timer = setTimeout(() => text !== value && onChoose(text), TYPING_PAUSE_MS);
    return () => clearTimeout(timer);
  }, [text]);
  return (
    <input
      type="search"
      aria-label={label}
      placeholder={label}
      maxLength={255}
      value={text}
      onInput={(event) => setText(event.currentTarget.value)}
    />
  );
}

export function Select({
  label,
  value,
  onChoose,
  options,
}: Choosing & { options: readonly (readonly [value: string, text: string])[] }) {
  return (
    <select aria-label={label} value={value} onChange={(event) => onChoose(event.currentTarget.value)}>
      {options.map(([option, text]) => (
        <option key={option} value={option}>
          {text}
        </option>
      ))}
    </select>
  );
}

export function Form({
  onSend,
  children,
  class: look = "stack",
}: {
  onSend(): unknown;
  children: ComponentChildren;
  class?: string;
}) {
  return (
    <form
      class={look}
      onSubmit={(event) => {
        event.preventDefault();
        onSend();
      }}
    >
      {children}
    </form>
  );
}
