"""SQLAlchemy loads children by joining them to the page in a subquery, or by repeating that subquery."""

import sqlalchemy as sa
from sqlalchemy import orm

from serve import OFFSETS, serve

Base = orm.declarative_base()


class Customer(Base):
    __tablename__ = "customers"
    id = sa.Column(sa.Integer, primary_key=True)
    name = sa.Column(sa.Text)


class Item(Base):
    __tablename__ = "order_items"
    order_id = sa.Column(sa.ForeignKey("orders.id"), primary_key=True)
    line = sa.Column(sa.Integer, primary_key=True)
    sku = sa.Column(sa.Text)


class Order(Base):
    __tablename__ = "orders"
    id = sa.Column(sa.BigInteger, primary_key=True)
    customer_id = sa.Column(sa.ForeignKey("customers.id"))
    created_at = sa.Column(sa.DateTime(timezone=True))
    customer = orm.relationship(Customer, lazy="noload")
    items = orm.relationship(Item, order_by=Item.line, lazy="noload")


LOADERS = {
    "count": [],
    "joined_parent": [orm.joinedload(Order.customer)],
    "joined_children": [orm.joinedload(Order.items), orm.joinedload(Order.customer)],
    "subquery_children": [orm.subqueryload(Order.items)],
    "selectin_children": [orm.selectinload(Order.items)],
}


def run(port, scenario):
    engine = sa.create_engine(f"postgresql://:{port}/postgres", future=True)
    for offset in OFFSETS:
        with orm.Session(engine) as session:
            listing = session.query(Order).options(*LOADERS[scenario])
            if scenario == "count":
                print(listing.count())
            for order in listing.order_by(Order.created_at.desc(), Order.id.desc())[offset:offset + 25]:
                print(order.id, order.created_at, order.customer and order.customer.name,
                      [item.sku for item in order.items])
    engine.dispose()


serve(run)
