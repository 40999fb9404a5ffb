import type { ComponentChildren } from "preact";
import { useEffect, useId } from "preact/hooks";
import type { Answer } from "../state/answers.js";
import { Prose, type Tone } from "./text.js";

/** The frames that pages are made of. */

interface Titled {
  readonly title: string;
  readonly note?: ComponentChildren;
  readonly actions?: ComponentChildren;
  readonly children?: ComponentChildren;
}

export function Page({ title, note, actions, children }: Titled) {
  useEffect(() => {
    document.title = `${title} · Keepsweep`;
  }, [title]);
  return (
    <>
      <header class="heading">
        <div>
          <h1>{title}</h1>
          {note && <p class="muted">{note}</p>}
        </div>
        {actions && <div class="row">{actions}</div>}
      </header>
      {children}
    </>
  );
}

export function Card({ title, note, actions, children }: Titled) {
  const id = useId();
  return (
    <section class="card" aria-labelledby={id}>
      <header class="heading">
        <div>
          <h2 id={id}>{title}</h2>
          {note && <p class="muted">{note}</p>}
        </div>
        {actions && <div class="row">{actions}</div>}
      </header>
      {children}
    </section>
  );
}

export function Banner({ tone, actions, children }: { tone: Tone } & Pick<Titled, "actions" | "children">) {
  return (
    <div class={`banner ${tone}`} role={tone === "bad" ? "alert" : undefined}>
      <div>{children}</div>
      {actions && <div class="row">{actions}</div>}
    </div>
  );
}

export function Messages({ tone, texts }: { tone: Tone; texts: readonly (string | null | undefined)[] }) {
  return (
    <>
      {texts.map(
        (text) =>
          text && (
            <Banner key={text} tone={tone}>
              <Prose text={text} />
            </Banner>
          ),
      )}
    </>
  );
}

export function Empty({ title, children }: Pick<Titled, "title" | "children">) {
  return (
    <div class="empty">
      <strong>{title}</strong>
      {children && <p>{children}</p>}
    </div>
  );
}

export function Facts({ facts }: { facts: Readonly<Record<string, ComponentChildren>> }) {
  const shown = Object.entries(facts).filter(([, value]) => value !== undefined && value !== null && value !== false);
  return (
    <dl class="facts">
      {shown.map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

export function Tabs({ label, tabs }: { label: string; tabs: { title: string; href: string; current: boolean }[] }) {
  return (
    <nav class="tabs" aria-label={label}>
      {tabs.map(({ title, href, current }) => (
        <a key={title} href={href} aria-current={current ? "page" : undefined}>
          {title}
        </a>
      ))}
    </nav>
  );
}

interface LoadedProps<T> {
  readonly from: Answer<T>;
  readonly waiting?: string;
  readonly children: (data: T) => ComponentChildren;
}

/** An answer, or the wait for it, or its failure with a way to ask again. */
export function Loaded<T>({ from: { data, error, stale, reload }, waiting = "Loading…", children }: LoadedProps<T>) {
  const again = (
    <button type="button" onClick={reload}>
      Try again
    </button>
  );
  return (
    <>
      {error && (
        <Banner tone="bad" actions={again}>
          <Prose text={error} />
          {data !== undefined && " (What follows may be out of date.)"}
        </Banner>
      )}
      {data !== undefined && (
        <div class="stack" aria-busy={stale}>
          {children(data)}
        </div>
      )}
      {data === undefined && !error && (
        <p class="waiting" aria-busy="true">
          {waiting}
        </p>
      )}
    </>
  );
}
