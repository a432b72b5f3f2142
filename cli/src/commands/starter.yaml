# wakeline flow run workflow.yaml --input order=A17 --input amount=250
format: 1
name: refund
version: "1"
# model: gpt-4o-mini

states:
  check:
    require: [order, amount]
    # ask:
    #   prompt: Is this a fair reason for a refund? {{ reason }}
    #   schema: { type: object, properties: { fair: { type: boolean } }, required: [fair] }
    #   into: verdict
    next:
      - when: amount > 100
        to: review
      - pay

  review:
    approval:
      summary: Refund {{ amount }} for order {{ order }}
      rejected: decline
    next: pay

  pay:
    set: { refunded: "{{ amount }}" }
    next: END

  decline:
    set: { refunded: 0 }
    next: END
