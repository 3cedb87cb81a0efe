// Prints a cube's labels and one slice as JSON: node read.mjs URL VARIABLE INDEX...
// The indices are positions along the leading dimensions.
import * as zarr from "zarrita";

const [url, variable, ...indices] = process.argv.slice(2);
const cube = await zarr.open.v3(new zarr.FetchStore(url), { kind: "group" });
if (cube.attrs.state !== "finished") throw new Error("the cube is unfinished");

const open = (name) => zarr.open.v3(cube.resolve(name), { kind: "array" });
const array = await open(variable);
const labels = {};
for (const dim of array.dimensionNames) labels[dim] = [...(await zarr.get(await open(dim))).data];

const slice = await zarr.get(array, array.shape.map((_, i) => (i in indices ? +indices[i] : null)));
console.log(JSON.stringify({ labels, shape: slice.shape, values: [...slice.data] }));
