# frozen_string_literal: true

require 'logger'
require 'active_record'
require 'kaminari/core'
require 'kaminari/activerecord'

# Active Record prepares named statements. To load children eagerly it first pages the parents' ids by DISTINCT.
class Customer < ActiveRecord::Base
  has_many :orders
end

# order_items has a composite key, which Active Record cannot load, so the children are orders too.
class Order < ActiveRecord::Base
  belongs_to :customer
  has_many :twins, class_name: 'Order', primary_key: :created_at, foreign_key: :created_at
end

def newest(page)
  Order.order(created_at: :desc, id: :desc).page(page).per(25)
end

SCENARIOS = {
  'total_count' => ->(page) { newest(page).then { |orders| [orders.total_count, *orders] } },
  'without_count' => ->(page) { newest(page).without_count.load.then { |orders| [orders.last_page?, *orders] } },
  'joins' => ->(page) { newest(page).joins(:customer).where(customers: { active: true }).pluck(:id, :name) },
  'eager_load' => ->(page) { newest(page).eager_load(:twins).map { |order| [order, order.twins.map(&:id).sort] } },
  'transaction' => ->(page) { Order.transaction { newest(page).where(status: %w[new paid]).to_a } }
}.freeze

$stdin.each_line do |line|
  port, scenario = line.split
  ActiveRecord::Base.establish_connection(adapter: 'postgresql', port:)
  (401..412).each { |page| SCENARIOS.fetch(scenario).call(page).each { |row| puts row.inspect } }
  ActiveRecord::Base.connection_pool.disconnect!
  puts 'end'
  $stdout.flush
end
