"""Donors for households and clusters.

- `levels`: which nonrespondents take a person, a household or a cluster;
- `whole`: a group with no respondent takes a donor group;
- `summaries`: a group as one unit, with what is known of it;
- `pairing`: its members take the donor's members;
- `others`: what the rest of a household says of an absent member.
"""
