// The loop that the JavaScript programs share. test_clients.py describes it.
const readline = require('readline');

const offsets = Array.from({ length: 12 }, (_, page) => 10000 + 25 * page);

function show(rows) {
  rows.forEach((row) => console.log(JSON.stringify(row)));
}

async function serve(run) {
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const [port, scenario] = line.split(' ');
    await run(Number(port), scenario);
    console.log('end');
  }
}

module.exports = { offsets, serve, show };
