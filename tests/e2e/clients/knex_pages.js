// Knex binds LIMIT and OFFSET, and leaves OFFSET out of page one.
const knex = require('knex');
const { offsets, serve, show } = require('./serve');

const scenarios = {
  async count(db, offset) {
    const paid = db('orders').where({ status: 'paid' });
    show([await paid.clone().count('id as total').first()]);
    show(await paid.orderBy('id', 'desc').limit(25).offset(offset));
  },
  async left_join(db, offset) {
    show(await db('orders as o').leftJoin('customers as c', 'c.id', 'o.customer_id').select('o.total', 'c.name')
      .orderBy([{ column: 'o.shipped_at', nulls: 'last' }, { column: 'o.id' }]).limit(25).offset(offset));
  },
  async transaction(db, offset) {
    show(await db.transaction((trx) => trx('orders').orderBy('ref').limit(25).offset(offset)));
  },
};

serve(async (port, scenario) => {
  const db = knex({ client: 'pg', connection: { port }, pool: { min: 1, max: 1 } });
  for (const offset of offsets) await scenarios[scenario](db, offset);
  await db.destroy();
});
