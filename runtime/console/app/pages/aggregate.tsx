/** One aggregate: its events, and beside them its state after the one that is picked. */
import type { VNode } from "preact";
import { useEffect, useRef } from "preact/hooks";
import { Failure, url } from "../api.js";
import { lastOfTypeBy } from "../events.js";
import { count, number, shortId } from "../format.js";
import { EVENTS_A_PAGE, readStep, type Step } from "../history.js";
import { useLoad } from "../load.js";
import { replace, useRoute, withQuery } from "../route.js";
import { useSite } from "../site.js";
import { Icon } from "../ui/icon.js";
import { Json } from "../ui/json.js";
import { Card, Empty, Facts, FailureNotice, Loaded, Page } from "../ui/page.js";
import { Pager } from "../ui/table.js";
import { EventLink, Time } from "../ui/values.js";
import { Chain } from "./chain.js";

const pick = (position: number): void => replace(withQuery({ event: String(position) }));

const MOVES: Readonly<Record<string, number>> = { ArrowUp: -1, ArrowDown: 1, Home: -Infinity, End: Infinity };

/** `wanted` is the selected event. It is ahead of `step` while that loads, so that quick key presses are not lost. */
function Timeline({ step: { events, first, length }, wanted }: { step: Step; wanted: number }): VNode {
  const list = useRef<HTMLDivElement>(null);
  const moveBy = (steps: number): void => pick(Math.max(1, Math.min(wanted + steps, length)));
  useEffect(() => {
    const box = list.current;
    const option = list.current?.querySelector("[aria-selected=true]");
    if (!box || !(option instanceof HTMLElement)) return;
    if (box.contains(document.activeElement)) return option.focus();
    // Only the list moves: `scrollIntoView` would move the page too.
    const outer = box.getBoundingClientRect();
    const inner = option.getBoundingClientRect();
    box.scrollTop += Math.min(inner.top - outer.top, 0) + Math.max(inner.bottom - outer.bottom, 0);
  }, [wanted, first]);
  function onKeyDown(event: KeyboardEvent): void {
    const steps = MOVES[event.key];
    if (steps === undefined) return;
    event.preventDefault();
    moveBy(steps);
  }
  const last = first + events.length - 1;
  const stepper = (
    <>
      <button type="button" aria-label="Earlier event" aria-disabled={wanted <= 1} onClick={() => moveBy(-1)}>
        <Icon name="left" />
      </button>
      <button type="button" aria-label="Later event" aria-disabled={wanted >= length} onClick={() => moveBy(1)}>
        <Icon name="right" />
      </button>
    </>
  );
  return (
    <Card title={count(length, "event")} actions={stepper}>
      <div ref={list} class="timeline" role="listbox" aria-label="Events">
        {events.map(({ type, metadata }, index) => (
          // Keyed by position, so that the focus stays in the list when the next page loads.
          <button
            key={index}
            type="button"
            role="option"
            aria-selected={first + index === wanted}
            tabIndex={first + index === wanted ? 0 : -1}
            onClick={() => pick(first + index)}
            onKeyDown={onKeyDown}
          >
            <b>{first + index}</b>
            <span class="two-lines">
              <span class="name">{type}</span>
              <small>
                <Time at={metadata.timestamp} /> ·{" "}
                {metadata.saga ? "by a saga" : metadata.implied_by ? "implied" : metadata.actor.type}
              </small>
            </span>
          </button>
        ))}
      </div>
      <Pager
        label={`${number(first)}–${number(last)}`}
        previous={first > 1 && (() => pick(first - EVENTS_A_PAGE))}
        next={last < length && (() => pick(last + 1))}
      />
    </Card>
  );
}

function EventCard({ step: { event, original } }: { step: Step }): VNode {
  const { type, stream_id, data, version, metadata } = event;
  const { href } = useSite();
  const { actor, timestamp, implied_by: cause, saga, ...rest } = metadata;
  return (
    <Card title={type} actions={<code class="muted">{stream_id}</code>}>
      <Facts
        facts={{
          Written: <Time at={timestamp} exact />,
          Actor: <code title={actor.id}>{`${actor.type}:${shortId(actor.id)}`}</code>,
          Version: version,
          "Implied by": cause && (
            <EventLink
              type={cause.event_type}
              to={cause.key}
              spot={lastOfTypeBy(cause.event_type, Number.parseInt(stream_id, 10))}
            />
          ),
          Saga: saga && <a href={href(url`/sagas/${saga.saga_id}`)}>{`${saga.type}: ${saga.step}`}</a>,
        }}
      />
      <Json value={data} />
      {original && (
        <details>
          <summary>{`Stored as ${original.type}, version ${original.version ?? 1}`}</summary>
          <Json value={original.data} />
        </details>
      )}
      {Object.keys(rest).length > 0 && (
        <details>
          <summary>More metadata</summary>
          <Json value={rest} />
        </details>
      )}
    </Card>
  );
}

function StateCard({ step: { position, length, states } }: { step: Step }): VNode {
  const key = (
    <>
      <span class="badge good">+ now</span>
      <span class="badge bad">− before</span>
    </>
  );
  return (
    <Card title={position === length ? "State now" : `State after event ${number(position)}`} actions={key}>
      {states instanceof Failure ? (
        <FailureNotice failure={states} />
      ) : (
        <Json value={states.after} before={states.before} />
      )}
    </Card>
  );
}

export function Aggregate({ type, id }: { type: string; id: string }): VNode {
  const { data, deployed, href } = useSite();
  const { query } = useRoute();
  const at = query.get("at");
  const asked = Math.max(0, Math.floor(Number(query.get("event")))) || undefined;
  const place = at ? { at, type: query.get("type") ?? undefined } : asked;
  const loading = useLoad(() => readStep(data, url`/${type}/${id}`, place), [String(query)]);
  const write = (
    <a class="button" href={href(url`/write?type=${type}&id=${id}`)}>
      <Icon name="pen" />
      Write an event
    </a>
  );
  const actions = (
    <>
      {deployed?.spec.auth && (
        <a class="button" href={href(url`/access?type=${type}&id=${id}`)}>
          <Icon name="lock" />
          Check access
        </a>
      )}
      {write}
    </>
  );
  return (
    <Page title={id} parent={[type, href(url`/aggregates/${type}`)]} actions={loading.value && actions}>
      {loading.value && <Chain type={type} id={id} length={loading.value.length} />}
      <Loaded from={loading}>
        {(step) =>
          step ? (
            <div class="history">
              <Timeline step={step} wanted={Math.min(asked ?? step.position, step.length)} />
              <EventCard step={step} />
              <StateCard step={step} />
            </div>
          ) : (
            <Card>
              <Empty icon="layers" title={`This ${type} has no events`} action={write}>
                Check the id, or write its first one.
              </Empty>
            </Card>
          )
        }
      </Loaded>
    </Page>
  );
}
