// Bundles src/ into dist/, with the licences of the libraries in it. With --check, only compares.

import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename } from "node:path";
import { build } from "esbuild";

const { outputFiles, metafile } = await build({
  entryPoints: { explorer: "src/main.tsx" },
  outdir: "dist",
  bundle: true,
  minify: true,
  format: "esm",
  target: "es2022",
  legalComments: "eof",
  banner: { js: "/* Built from clients/explorer/src. The libraries' licences are in licenses.txt. */" },
  metafile: true,
  write: false,
});

function licence(folder) {
  const { name, version } = JSON.parse(readFileSync(`${folder}/package.json`, "utf8"));
  const file = readdirSync(folder).find((file) => /^licen[cs]e/i.test(file));
  if (!file) throw new Error(`${name} has no licence file`);
  return `== ${name} ${version}\n\n${readFileSync(`${folder}/${file}`, "utf8").replaceAll("\r", "").trim()}\n`;
}

const libraries = Object.keys(metafile.inputs).flatMap(
  (path) => path.match(/.*node_modules\/(?:@[^/]+\/)?[^/]+/) ?? [],
);
const files = new Map(outputFiles.map(({ path, text }) => [`dist/${basename(path)}`, text]));
files.set("dist/licenses.txt", [...new Set(libraries)].sort().map(licence).join("\n"));

mkdirSync("dist", { recursive: true });
for (const [path, text] of files) {
  if (!process.argv.includes("--check")) {
    writeFileSync(path, text);
  } else if (readFileSync(path, "utf8") !== text) {
    console.error(`${path} does not match the sources. Run \`npm run build\` in clients/explorer.`);
    process.exitCode = 1;
  }
}
