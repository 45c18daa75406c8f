"""The tests' comparison of printed text overlooks how a number is written, and nothing else."""

import numpy as np
import pytest
from printed import mentions, shows


@pytest.mark.parametrize(
    ('text', 'expected'),
    [
        ('position: [0.97 0.5 ]', 'position: [0.97 0.50]'),
        ('[ 2. -1.] pass', '[2.0 -1] pass'),
        ('[1.e-05 2.e+03]', '[0.00001 2000]'),
        ('jumped by +3.6e+03 s', 'jumped by 3600 s'),
        ('x = [-0.  0.]', 'x = [0 0]'),
        ('cost        12  \nran  3 s\n', 'cost 12\nran 3 s'),
    ],
)
def test_the_form_of_a_number_and_its_padding_do_not_count(text, expected):
    assert shows(text, expected)
    assert shows(expected, text)


def test_an_array_may_be_wrapped():
    values = np.linspace(-5, 5, 41)
    assert '\n' in str(values)
    assert shows(str(values), f'[{" ".join(map(str, values))}]')


@pytest.mark.parametrize(
    'text',
    [
        'joint1 at [0.97 0.6 ]\ninside',
        'joint1 at [0.97 -0.49]\ninside',
        'joint1 at [0.97 0.49e+01]\ninside',
        'joint1 at [0.49 0.97]\ninside',
        'joint1 at [0.97 nan]\ninside',
        'joint1 at [0.97 inf]\ninside',
        'joint1 at [0.97]\ninside',
        'joint1 at [0.97 0.49 0.49]\ninside',
        'joint2 at [0.97 0.49]\ninside',
        'joint1 at [0.97 0.49]\noutside',
        'joint1 at [0.97 0.49]\nin side',
        'joint1 at [0.97 0.49]\ninside no more',
        'joint1 at [0.97 0.49] inside',
        'joint1 at (0.97 0.49)\ninside',
        'not joint1 at [0.97 0.49]\ninside',
        '',
    ],
)
def test_wrong_numbers_and_wrong_words_fail(text):
    expected = 'joint1 at [0.97 0.49]\ninside'
    assert shows('joint1 at [0.97 0.5 ]\ninside', expected, rel=0.05)
    assert not shows(text, expected, rel=0.05)


def test_numbers_differ_only_by_the_tolerance_that_is_given():
    assert not shows('0.5000001', '0.5')
    assert shows('104', '100', rel=0.05) and not shows('106', '100', rel=0.05)
    assert shows('-0.001', '0', abs=0.002) and not shows('-0.003', '0', abs=0.002)
    assert not shows('joint100', 'joint101', rel=0.05)


def test_an_ellipsis_stands_for_any_text_and_what_follows_it_still_counts():
    text = 'mass: 3 kg\nmass: 5 kg\ndone'
    assert shows(text, '… mass: 5 kg\n…')
    assert shows(text, 'mass: … 3 kg … done')
    assert not shows(text, '… mass: 4 kg\n…')
    assert not shows(text, '… 5 kg … 3 kg …')


def test_a_mention_is_of_whole_numbers_and_whole_words():
    text = 'the arm is at 12.5 rad'
    assert mentions(text, 'at 12.50')
    for part in ('at 12', '2.5 rad', '5 rad', 'he arm'):
        assert not mentions(text, part)
