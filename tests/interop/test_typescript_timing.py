"""No node can time what the TypeScript client, or its caller, does with an item."""

import asyncio
import threading

import psutil
import pytest

from interop.programs import ENGINE, esbuild
from starpir import limits
from starpir.errors import BusyError
from starpir.formats import slot
from support.grid import Script, eventually

NAMES = [f"file-{number}" for number in range(limits.MAX_BATCH + 50)]


@pytest.fixture(scope="module")
def bundle(project):
    (project / "all.js").write_text('export * from "starpir";')
    return f"./{esbuild(project, 'all.js', 'esm').relative_to(project)}"


def withholding(grid):
    """Node 9 keeps its answer back, and the others wait until it has its query."""
    asked, cancelled = asyncio.Event(), threading.Event()

    async def withhold(*_):
        asked.set()
        try:
            yield await asyncio.Event().wait()
        finally:
            cancelled.set()

    async def afterwards(honest, _):
        await asked.wait()
        async for response in honest:
            yield response

    grid.scripts = dict.fromkeys(range(1, 9), Script(answer=afterwards))
    grid.scripts[9] = Script(answer=withhold)
    return cancelled


@pytest.mark.parametrize(
    "setting", ['pauseAtFirst("createDecipheriv", "paused")', ""], ids=["opening", "caller"]
)
@pytest.mark.parametrize("bundled", [False, True], ids=["own thread", "bundled"])
def test_a_straggler_is_cancelled_before_the_item_is_touched(
    grid, program, bundle, setting, bundled
):
    cancelled = withholding(grid)
    running = program(f"""
        {setting};
        const {{ Client }} = await import("{bundle if bundled else "starpir"}");
        await Client.fromConfig(config).dataset("sealed-table").lookup("absent");
        pause("paused");
    """)
    assert running.hear() == "paused"
    assert cancelled.wait(10)


@pytest.mark.parametrize(
    ("step", "options"),
    [
        ('"createDecipheriv", "opening"', "{}"),
        ('"verify", "opening", (_, data) => data.includes("starpir/v1/slot")', "{ audit: true }"),
    ],
    ids=["opening", "an audit's decoding"],
)
def test_work_on_one_item_holds_up_no_other_call(grid, program, step, options):
    opening = threading.Event()

    async def once_opening(honest):
        await asyncio.to_thread(opening.wait, 20)
        async for response in honest:
            yield response

    grid.scripts = dict.fromkeys(range(1, 10), Script(names=once_opening))
    running = program(f"""
        import {{ Client }} from "starpir";
        pauseAtFirst({step});
        const client = Client.fromConfig(config);
        await Promise.allSettled([
            client.dataset("sealed-table").lookup("absent", {options}),
            client.dataset("plain").get("absent"),
        ]);
    """)
    assert running.hear() == "opening"
    opening.set()

    def plain_queries():
        return [seen for seen in grid.seen if seen[1] == "Answer" and not seen[2][0].salt]

    assert eventually(lambda: len(plain_queries()) >= grid.params.K, 10)


def test_an_audit_looks_the_same_whether_or_not_it_verifies(grid, program, monkeypatch):
    build = slot.build
    with monkeypatch.context() as patch:
        patch.setattr(slot, "build", lambda key, id, at, *rest: build(key, id, at or 1, *rest))
        grid.publisher.publish(dict.fromkeys(NAMES, b"content"), "planted-ts", symmetric=True)
    answered = []

    async def busy(*_):
        raise BusyError("Busy.")
        yield

    async def unhurried(honest, _):
        await asyncio.sleep(0.1)
        async for response in honest:
            answered.append(9)
            yield response

    def spent():
        return sum(each.used for each in grid.publisher.policy.usage(dataset="planted-ts"))

    def connected(pid):
        links = psutil.Process(pid).net_connections("tcp")
        return any(link.status == psutil.CONN_ESTABLISHED for link in links)

    views, outcomes = [], []
    for names in (NAMES[1:], NAMES[:-1]):
        grid.reset()
        answered.clear()
        grid.scripts = {4: Script(answer=busy), 9: Script(answer=unhurried)}
        before = spent()
        running = program(f"""
            import {{ Client }} from "starpir";
            pauseAtFirst("verify", process.pid, (_, data) => data.includes("starpir/v1/slot"));
            const files = Client.fromConfig(config).dataset("planted-ts");
            const audit = files.getMany({names}, {{ audit: true }});
            pause(await audit.then(() => "verified", (error) => error.message));
        """)
        at_first_slot = (connected(running.hear()), list(answered))
        running.tell()
        outcomes.append(running.hear())
        views.append((*at_first_slot, grid.asked(), spent() - before))
    assert outcomes[0] == "verified" and "do not verify" in outcomes[1]
    assert views == 2 * [(False, [9, 9], sorted(2 * list(range(1, 10))), len(NAMES) - 1)]


def test_a_node_that_is_asked_late_gets_a_fresh_ticket_for_free(grid, program):
    tickets = []

    async def busy_at_first(honest, requests):
        tickets.append(requests[0].ticket.body)
        if len(tickets) <= 4:
            grid.skew[0] = 5
            raise BusyError("Busy.")
        async for response in honest:
            yield response

    def spent():
        return sum(each.used for each in grid.publisher.policy.usage(dataset="sealed-table"))

    grid.scripts, before = dict.fromkeys(range(1, 5), Script(answer=busy_at_first)), spent()
    running = program(f"""{ENGINE}
        // A millisecond counts as a second.
        const now = performance.now.bind(performance);
        performance.now = () => 1000 * now();
        const fetching = OPERATIONS.buckets(session, "sealed-table", ["a"], {{ timeout: 1e6 }});
        pause((await fetching).keys.length);
    """)
    assert running.hear() == 1
    assert spent() == before + 1
    assert tickets[-1] != tickets[0]
