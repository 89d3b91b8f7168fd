// node-postgres declares no parameter types, and with `rows` it fetches from a suspended portal.
const { Client } = require('pg');
const { offsets, serve, show } = require('./serve');

const text = 'SELECT * FROM orders WHERE created_at > $1 ORDER BY created_at, id LIMIT $2 OFFSET $3';
const options = { unnamed: {}, named: { name: 'page' }, rows: { rows: 10 } };

serve(async (port, scenario) => {
  const db = new Client({ port });
  await db.connect();
  for (const offset of offsets) {
    const values = [new Date('2024-01-02T00:00:00Z'), 25, offset];
    show((await db.query({ text, values, ...options[scenario] })).rows);
  }
  await db.end();
});
