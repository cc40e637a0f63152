"""Hypothesis strategies for what the dictionary allows, and for damage to it."""

from hypothesis import strategies as st


def values_of(message):
    def of(field):
        if field.type == "text":
            return st.text("abc Ø水", min_size=1, max_size=30)
        if field.type == "bytes":
            return st.binary(max_size=100)
        return st.sampled_from(field.choices) if field.choices else st.integers(*field.range)

    return st.fixed_dictionaries({field.name: of(field) for field in message.fields})


def any_of(messages):
    return st.sampled_from(list(messages)).flatmap(lambda message: st.tuples(st.just(message), values_of(message)))


@st.composite
def mutated(draw, data):
    """`data` with some bytes overwritten, put in or taken out."""
    at = draw(st.integers(0, len(data)))
    noise = draw(st.binary(max_size=4))
    return data[:at] + noise + data[at + draw(st.sampled_from([len(noise), len(noise), 0, 5, len(data)])) :]
