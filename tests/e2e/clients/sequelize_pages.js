// Sequelize puts the page in a subquery to join its children, and orders that subquery by output aliases.
const { DataTypes, Sequelize } = require('sequelize');
const { offsets, serve, show } = require('./serve');

function defineShop(db) {
  const key = () => ({ type: DataTypes.INTEGER, primaryKey: true });
  const Customer = db.define('customer', { name: DataTypes.TEXT });
  const Order = db.define('order', { status: DataTypes.TEXT, createdAt: DataTypes.DATE });
  const Item = db.define('order_item', { orderId: key(), line: key(), quantity: DataTypes.INTEGER });
  Order.belongsTo(Customer);
  Order.hasMany(Item, { as: 'items', foreignKey: 'orderId' });
  return Order;
}

const order = [['createdAt', 'DESC'], ['id', 'DESC']];
const withItems = [...order, ['items', 'line']];
const scenarios = {
  async count(Order, page) {
    const { count, rows } = await Order.findAndCountAll({ ...page, order, where: { status: 'paid' } });
    return [count, ...rows];
  },
  parent: (Order, page) => Order.findAll({ ...page, order, include: 'customer' }),
  children: (Order, page) => Order.findAll({ ...page, order: withItems, include: 'items' }),
  required_children: (Order, page) =>
    Order.findAll({ ...page, order: withItems, include: { association: 'items', where: { line: 1 } } }),
};

serve(async (port, scenario) => {
  const db = new Sequelize({
    dialect: 'postgres', host: '127.0.0.1', port, logging: false, pool: { max: 1 },
    define: { timestamps: false, underscored: true },
  });
  const Order = defineShop(db);
  for (const offset of offsets) show(await scenarios[scenario](Order, { limit: 25, offset }));
  await db.close();
});
