"""The beginnings of programs that watch the TypeScript client from inside."""

from support.node import PACKAGE, run

# `pause` reports, and then blocks its whole thread until the test lets it go on.
PRELUDE = """
    import crypto from "node:crypto";
    import { readSync, writeSync } from "node:fs";
    import { syncBuiltinESMExports } from "node:module";
    const config = process.argv[1];
    function pause(value) {
        writeSync(1, JSON.stringify(value) + "\\n");
        readSync(0, Buffer.alloc(64));
    }
    function pauseAtFirst(name, value, wanted = () => true) {
        const real = crypto[name];
        let paused = false;
        crypto[name] = (...given) => {
            if (!paused && wanted(...given)) pause(value), (paused = true);
            return real(...given);
        };
        syncBuiltinESMExports();
    }
"""
# The engine on the program's own thread, where the program can watch it.
ENGINE = """
    const from = (path) => import(`./node_modules/starpir/dist/src/${path}.js`);
    const { loadConfig } = await from("config/config");
    const { Session } = await from("engine/session");
    const { OPERATIONS } = await from("engine/operations");
    const session = new Session(loadConfig(config));
"""
# What every bundle in ES modules needs for its CommonJS dependencies, here gRPC.
_REQUIRE = (
    "import { createRequire } from 'node:module'; const require = createRequire(import.meta.url); "
    "const __dirname = '.';"
)


def esbuild(project, entry, form):
    """Bundles a file of the project with all that it imports, into a folder of its own."""
    bundle = project / f"{entry}-{form}" / f"main.{'mjs' if form == 'esm' else 'cjs'}"
    options = ["--bundle", "--platform=node", f"--format={form}", f"--outfile={bundle}"]
    options += [f"--banner:js={_REQUIRE}"] if form == "esm" else []
    run(PACKAGE / "node_modules/.bin/esbuild", entry, *options, cwd=project)
    return bundle
