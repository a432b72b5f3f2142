format: 1
name: triage
version: 3
description: Sorts a request, and asks before a large refund.
start: read
timeout: 60
max_transitions: 10
model: gpt-4o
states:
  read:
    require: [text, customer.email]
    ask:
      system: You work for {{ customer.email }}
      prompt: "How much is asked for? {{ text }}"
      schema: { type: object, properties: { amount: { type: number } }, required: [amount] }
      into: reading
      repairs: 1
      settings: { temperature: 0.5 }
    set: { amount: "{{ reading.amount }}", note: "For {{ customer.email | upper }}" }
    retries: 1
    next:
      - when: amount > 100
        to: review
      - route
  review:
    approval: { name: refund, summary: "Refund {{ amount }}", rejected: END }
    next: route
  route:
    choose: { prompt: "By card or by voucher? {{ text }}" }
    next: [card, voucher]
  card: { set: { paid: card }, next: END }
  voucher: { set: { paid: voucher }, next: END }
