"""The draws that `random.Random` would make from the same state: MT19937, of Matsumoto and Nishimura."""

from testbed.netsim.compiling import Row, compiled, compiled_once

_WORDS, _SHIFT = 624, 397


@compiled
def uniform(generator: Row) -> float:
    high = _next_word(generator) >> 5
    return (high * 2.0**26 + (_next_word(generator) >> 6)) / 2.0**53


@compiled
def below(generator: Row, count: int) -> int:
    bits = 1
    while count >> bits:
        bits += 1
    drawn = count
    while drawn >= count:
        drawn = _next_word(generator) >> (32 - bits)
    return drawn


@compiled_once
def _next_word(generator: Row) -> int:
    if generator[_WORDS] == _WORDS:
        generator[_WORDS] = 0
        for place in range(_WORDS):
            word = (generator[place] & 0x80000000) | (generator[(place + 1) % _WORDS] & 0x7FFFFFFF)
            generator[place] = generator[(place + _SHIFT) % _WORDS] ^ (word >> 1) ^ (0x9908B0DF * (word & 1))
    word = generator[generator[_WORDS]]
    generator[_WORDS] += 1
    word ^= word >> 11
    word ^= (word << 7) & 0x9D2C5680
    word ^= (word << 15) & 0xEFC60000
    return int(word ^ (word >> 18))
