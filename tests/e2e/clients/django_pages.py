"""Django's Paginator counts before each page, and by default each request has a new connection."""

import django
from django.conf import settings
from django.core.paginator import Paginator
from django.db import connection, models, transaction
from django.forms.models import model_to_dict

from serve import OFFSETS, serve

settings.configure(INSTALLED_APPS=[__name__], USE_TZ=True, TIME_ZONE="Asia/Tokyo",
                   DATABASES={"default": {"ENGINE": "django.db.backends.postgresql", "NAME": "postgres"}})
django.setup()


class Customer(models.Model):
    name = models.TextField()
    active = models.BooleanField()

    class Meta:
        db_table = "customers"


class Order(models.Model):
    customer = models.ForeignKey(Customer, models.CASCADE)
    status = models.TextField()
    created_at = models.DateTimeField()
    shipped_at = models.DateTimeField(null=True)

    class Meta:
        db_table = "orders"


class Item(models.Model):
    order = models.ForeignKey(Order, models.CASCADE, related_name="items")
    line = models.IntegerField(primary_key=True)  # Django has no composite keys
    quantity = models.IntegerField()

    class Meta:
        db_table = "order_items"


ORDERS = Order.objects.order_by("pk")
LISTINGS = {
    "newest": ORDERS.order_by("-created_at", "-pk"),
    "last_pages": ORDERS.filter(id__gt=40),
    "new_connections": ORDERS.filter(created_at__year__gte=2024),
    "atomic": ORDERS.order_by(models.F("shipped_at").desc(nulls_first=True), "-pk"),
    "select_related": ORDERS.select_related("customer").filter(customer__active=True),
    "annotate": ORDERS.annotate(units=models.Sum("items__quantity")),
    "distinct": ORDERS.filter(items__quantity__gt=1).distinct(),
    "exists": ORDERS.filter(models.Exists(Item.objects.filter(order=models.OuterRef("pk"), line=1))),
}


def view(listing, number):
    paginator = Paginator(listing.all(), 25)
    page = paginator.page(number if number > 0 else paginator.num_pages + number)
    print(page)
    for order in page:
        joined = order.customer.name if listing.query.select_related else None
        print(model_to_dict(order), joined, getattr(order, "units", None))


def run(port, scenario):
    connection.settings_dict["PORT"] = port
    for step, offset in enumerate(OFFSETS):
        request = transaction.atomic(view) if scenario == "atomic" else view
        request(LISTINGS[scenario], -step if scenario == "last_pages" else 1 + offset // 25)
        if scenario == "new_connections":
            connection.close()
    connection.close()


serve(run)
