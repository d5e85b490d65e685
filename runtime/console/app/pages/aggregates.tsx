import type { VNode } from "preact";
import { url } from "../api.js";
import { aggregatePath, splitKey } from "../events.js";
import { Listing } from "../listing/listing.js";
import { aggregatesOf } from "../listing/source.js";
import { go, useRoute } from "../route.js";
import { useSite } from "../site.js";
import { Empty, Page, Tabs } from "../ui/page.js";
import { Aggregate } from "./aggregate.js";

/** Accepts an id of the current type, or a full `type:id` key. */
function Find({ type }: { type: string }): VNode {
  const { types, href } = useSite();
  function find(event: Event & { currentTarget: HTMLFormElement }): void {
    event.preventDefault();
    const text = String(new FormData(event.currentTarget).get("id")).trim();
    const isKey = text.includes(":") && types.has(splitKey(text)[0]);
    if (text) go(href(aggregatePath(isKey ? text : `${type}:${text}`)));
  }
  return (
    <form class="find" onSubmit={find}>
      <input name="id" type="search" aria-label="Id" placeholder={`Find ${type} by id`} spellcheck={false} required />
      <button type="submit">Find</button>
    </form>
  );
}

function List({ type }: { type: string }): VNode {
  const site = useSite();
  const write = (
    <a class="button" href={site.href(url`/write?type=${type}`)}>
      Write an event
    </a>
  );
  const empty = (
    <Empty icon="layers" title={`No ${type} yet`} action={write}>
      An aggregate begins with its first event.
    </Empty>
  );
  return <Listing source={aggregatesOf(site, type)} empty={empty} />;
}

export function Aggregates(): VNode {
  const { types, href } = useSite();
  const [, , , type = [...types.keys()][0] ?? "", id] = useRoute().segments;
  if (id) return <Aggregate type={type} id={id} />;
  const tabs = Array.from(types.keys(), (name) => ({
    label: name,
    href: href(url`/aggregates/${name}`),
    isCurrent: name === type,
  }));
  return (
    <Page
      title="Aggregates"
      about={types.get(type)?.description ?? `Every ${type} that has an event.`}
      actions={<Find type={type} />}
    >
      <Tabs label="Aggregate type" tabs={tabs} />
      <List type={type} />
    </Page>
  );
}
