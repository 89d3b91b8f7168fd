// Postgres.js describes a new statement and waits, and pipelines the statements that it knows.
const postgres = require('postgres');
const { offsets, serve, show } = require('./serve');

const page = (sql, offset) =>
  sql`select * from orders where status in ${sql(['new', 'paid'])} order by id desc limit ${25} offset ${offset}`;

async function inTurn(sql) {
  const pages = [];
  for (const offset of offsets) pages.push(await page(sql, offset));
  return pages;
}

const atOnce = (sql) => Promise.all(offsets.map((offset) => page(sql, offset)));
const scenarios = { in_turn: inTurn, unprepared: inTurn, pipeline: atOnce, transaction: (sql) => sql.begin(atOnce) };

serve(async (port, scenario) => {
  const sql = postgres({ port, max: 1, prepare: scenario !== 'unprepared' });
  (await scenarios[scenario](sql)).forEach(show);
  await sql.end();
});
