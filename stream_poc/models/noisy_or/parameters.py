"""The noisy-or model's tunable numbers, each with its unit and its reason.

The grids that fix the shapes of the model's arrays are not here: the theft rates, the delays, and
the classes of a breach's length and a place's size. docs/model.md defines the terms.
"""

from dataclasses import dataclass

Chances = tuple[tuple[float, float], ...]  # pairs of a value and its prior probability


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """One set of values for the model. Pass it to `Detector` to run a variant.

    A name's ending gives its unit. A share or a chance lies between 0 and 1. A cost, a gain or a
    margin is in natural log odds. A spread is the standard deviation of a logarithm.
    """

    # ---- The clock
    max_history_days: int = 3660  # Ten years, which bounds the tables by day.
    # The more of these two at either end of the reports may be misdated, and cannot move the clock.
    stray_reports: int = 3
    stray_report_share: float = 0.005
    report_trail_days: int = 7  # Reports that trail the payments by more have stopped coming.
    report_gap_days: int = 30  # A day this far from any fraud lies in a gap of the data.
    # If this share of the reports bear one date, it is the day of their export. In a history
    # shorter than these days, one sale of stolen cards could explain it too.
    undated_share: float = 0.9
    undated_after_days: int = 120
    undated_used_share: float = 0.7  # Without dates, most stolen cards count as used already.
    # Reports bear the dates of their loads if this share of them lie on so many dates or more, each
    # with this many reports and with more than the days within this reach have together.
    loaded_share: float = 0.5
    least_loads: int = 2
    least_load_reports: int = 3
    load_gap_days: int = 2
    # Most frauds are reported within the first of these times, and nearly all within the second.
    usual_report_days: int = 14
    longest_report_days: int = 45
    # The frauds are among the payments if this many more a card fit their report than chance gives.
    # It is low, as a wrong yes loses a few victims, but a wrong no accuses the thieves' shops.
    paid_fraud_share: float = 0.15
    usual_terminal_cost: float = 6.0  # A terminal is one of the thieves' usual ones above this.

    # ---- Cards that are not like the others
    # A card with more visits than both of these, the second times the median victim's, is no
    # person's. It would be a victim of every place, so it is left out.
    plausible_visits: int = 500
    plausible_visits_factor: float = 20
    # The victims' usual share of visits is measured at the terminals with this many victims, if
    # there are so many of them. With fewer, the breached terminals could be most of them.
    comparison_victims: int = 10
    comparison_terminals: int = 30
    # A terminal whose share is off the median by this factor and these standard deviations is odd.
    unusual_share_factor: float = 1.5
    unusual_share_deviations: float = 3.0
    # Victims favour some places even where all fraud is reported, so the comparable visits are
    # measured at about this share of what they are.
    measured_comparable_share: float = 0.9
    all_comparable_share: float = 0.87  # If no week has less, the rest is within the misfit.

    # ---- Background fraud
    pool_days: float = 10  # The cards in use on a day are judged from visits about this near.
    pool_factor: float = 10  # A pool this many times above or below the usual is a gap in the data.
    recent_use_days: float = 60  # A visit's weight falls by e in this time, as cards fall idle.
    # The gamma priors' strengths, in victims: of a day's rate around its neighbours' level, and of
    # that level around the mean. The days' own variance picks a value between the two pairs.
    loosest_tempo_victims: tuple[float, float] = (3.0, 10.0)
    firmest_tempo_victims: tuple[float, float] = (60.0, 200.0)
    neighbour_days: int = 5  # On either side of a day, as a wave of fraud lasts a week or two.
    # Most reports come late, after a long-tailed wait of this scale and a median of four days.
    # With too small a share, a breach whose cards are being spent seems to be dying down.
    late_report_share: float = 0.9
    late_report_scale_days: float = 9.0
    lateness_test_days: int = 21  # Only these last days show lateness, so no older wave counts.
    wave_days: tuple[int, ...] = (2, 4, 7, 11, 17)  # The lengths of a surge or a wave to try.
    surge_cost: float = 12.0  # A surge among all cards, of given days and height, is this rare.
    calm_day_share: float = 0.35  # Even the largest place's breach leaves these days unaffected.
    # Background fraud above this rate a card and day (5% of cards in half a year) has this cost for
    # each factor of e. The cost fades once cards have this many visits, as other places then tell.
    plausible_daily_rate: float = 3e-4
    implausible_rate_cost: float = 4.0
    few_visits: float = 6.0
    misfit_variance: float = 0.01  # The fitted background is taken to be wrong by about 10%.
    # The variance of the log of the fraud rate between places' customers: before it is measured,
    # and at least. Then the deviations, in standard deviations, at which customers are tried.
    clientele_variance: float = 0.03
    min_clientele_variance: float = 0.003
    clientele_deviations: tuple[float, ...] = (0.5, 1, 1.5, 2, 3, 4, 5, 7)
    busy_terminal_victims: float = 6  # One that expects fewer is counted only if it has an excess.
    customer_days: int = 42  # A victim counts as a terminal's customer for so long after a visit.
    max_clientele_excess: float = 1.5  # Times the expected victims: more than this is a breach.
    # The least and the most of the attempts on closed cards that a bank is believed to report.
    attempt_shares: tuple[float, float] = (0.0, 1.0)

    # ---- An episode's prior
    prior_episodes: float = 3.0  # The first beliefs count as this many episodes found.
    # The episodes expected in a history at terminals, merchants, brands and processors.
    expected_episodes: tuple[float, float, float, float] = (1.5, 0.6, 0.6, 0.2)
    max_target_share: float = 0.05  # A place with more of all visits is no likelier a target.
    small_place_cards: float = 10  # Smaller places hold few of all visits.
    # How many size classes away an episode teaches the odds of a breach, and its length.
    odds_reach_classes: float = 2.5
    length_reach_classes: float = 5
    median_window_days: float = 14.0  # Skimmers are reported to stay for 11 to 36 days.
    window_spread: float = 1.3  # Breaches last from a day to months.
    # These breaches go on until somebody stops them, as a script in a web shop does. Without them,
    # a breach that has run for months would be thought to have ended in its last, unseen weeks.
    lasting_share: float = 0.05
    whole_weeks_share: float = 0.02  # Some data is dated by week. This is for each length of run.
    # θ is log-normal around 0.7 · cards ** −0.35, which is 14% of 100 cards and 3% of 10,000: the
    # more cards a gang takes, the smaller the share that it gets to use.
    theta_of_one_card: float = 0.7
    theta_exponent: float = -0.35
    theta_spread: float = 0.9
    theta_floor_share: float = 0.01  # Of the prior's peak, to leave room for an unusual gang.
    theta_pooling_share: float = 0.15  # An episode of another length teaches this much about θ.
    database_odds: float = 0.5  # A copied database, against any other breach of such a shop.

    # ---- Delays from theft to use
    lot_share: float = 0.45  # These gangs sell their cards in a lot, and the others use them.
    lot_spending_days: tuple[float, ...] = (2.0, 5.0, 12.0)  # Buyers' mean times to spend a lot.
    sale_wait_days: float = 40  # The mean wait from a breach's end to the sale; Wawa's was 46.
    sale_slack_days: int = 3  # A sale may precede a window's end, which is known no better.
    # Some gangs sell in several lots, more often if they hold a database or a brand's cards. The
    # later lots are used after a gamma delay, of this mean in days and this shape.
    serial_share: float = 0.05
    brand_serial_share: float = 0.5
    database_serial_share: float = 0.7
    serial_lots: int = 3
    later_lots_delay: tuple[float, float] = (50.0, 4.0)
    # A few of any gang's cards are used much later, so one late victim refutes no delay.
    straggler_share: float = 0.04
    straggler_days: float = 40.0

    # ---- The sum over windows and delays
    windows_summed: int = 160  # The less likely windows and lots add next to nothing.
    lots_summed: int = 24
    # A first, short sum over a sample of the windows spares a hopeless breach the full one. A pair
    # of θ and delay with a lower log probability in that sum is left out of the full one.
    hopeless_log_odds: float = -12.0
    min_log_weight: float = -12.0
    blame_left_out: float = 1e-4  # The unlikeliest pairs may take this much from a blame.
    second_pass_victims: float = 20  # With more, the delay is known well enough to choose again.
    # Below this log likelihood ratio the odds would be the prior's alone, so each unit that is
    # missing has this cost.
    shown_log_ratio: float = 3.0
    unshown_cost: float = 3.0
    stray_visit_share: float = 0.04  # These earliest and latest victims do not date an episode.

    # ---- Screening
    base_suspects: int = 300  # This many places are scored, which bounds the work,
    victims_per_suspect: int = 6  # and one more for each so many victims.
    giant_share: float = 0.25  # A place that this share of the victims visited is a giant.
    giant_suspects: int = 6  # Weekly counts cannot clear a giant, so these are always scored.
    # Spared stores thin a group's excess. So for each so many suspects, the next best brand and
    # processor are scored whatever their rank.
    suspects_per_group: int = 40
    min_brand_stores: float = 2  # A brand with one store is that store.
    min_stored_card_victims: float = 3  # Fewer cards on file are no sign of a copied database.
    small_stores_gain: float = 4.0  # A group that gains this without its large stores is tried so.

    # ---- The fit
    # This share of the suspects, and at least this many, go first and teach the priors.
    leading_share: float = 0.1
    min_leading_suspects: int = 50
    refit_log_odds: float = -4.0  # A less likely episode takes too little blame to move others.
    keep_log_odds: float = -7.0  # No prior that is learned later would save a less likely one.
    max_episodes: int = 8  # At one place, which bounds the work.
    background_steps: int = 3  # The background and the blames settle on each other in so many.
    max_sweeps: int = 6  # Two rivals can trade victims for ever.
    settled_chance: float = 0.1  # A fit ends when no probability moves by this much,
    settled_background_share: float = 0.03  # and the background moves by less than this.
    # After the first sweep, a breach this sure is left alone unless its log odds may move so much.
    settled_sure_chance: float = 0.999
    settled_log_odds: float = 1.0
    giants_tried: int = 3  # Each try against a lower background costs as much as a sweep.
    min_split_days: float = 15  # Two breaches and the gap between them need this long.
    rivals: int = 2  # These places contest an episode's victims. Each costs as much as it did.
    wave_rivals: int = 2  # These places contest a wave's victims.
    rival_log_ratio: float = 2.0  # A giant shares most of anyone's victims by chance alone.
    # A sum that was begun early is begun again if its log odds may have moved this much, or the
    # delays' prior probabilities have in all.
    max_drift_log_odds: float = 0.2
    max_delay_change: float = 0.05

    # ---- Brands and processors
    largest_shop_discount: float = 1.0  # This share of one shop's evidence accuses no group.
    brand_breached_share: float = 0.4  # A brand's breach typically reaches these of its stores.
    # The share of a group's stores that a breach reaches. Half of all breaches reach every store.
    store_shares: Chances = ((0.9999, 0.5), *((s, 0.1) for s in (0.85, 0.65, 0.45, 0.3, 0.15)))
    # The share of its cards at large stores that are spared, as they have systems of their own.
    spared_card_shares: Chances = ((0.0, 0.7), (0.25, 0.1), (0.5, 0.1), (0.75, 0.1))
    large_store_chance: float = 0.02  # Such a large store may be breached all the same.
    accused_store_chance: float = 0.5  # A store is named if it is likelier breached than not.
    monitored_store_chance: float = 0.1  # The cards of a doubtful store are monitored.
    same_breach_days: int = 14  # A group's episodes this near are lots of one breach.

    # ---- Waves of fraud in one community
    wave_cost: float = 7.0  # A community has a wave in some ten years.
    min_wave_factor: float = 2.0  # A smaller rise is within what the clientele allowance covers.
    usual_wave_victims: float = 2.0  # Added to the other days, so a few victims make no wave.
    community_places: int = 3  # With fewer shared places, one breach's victims would found one.
    community_resolution: float = 0.3  # From 0.5 on, a town can fall into its shopping centres.

    # ---- Innocent causes
    min_chance_for_cause: float = 0.05  # A less likely episode is not worth asking for its cause.
    innocent_odds: float = 0.02  # Each cause against a breach, which is by far the commonest.
    exception_chance: float = 0.02  # What a cause all but rules out, such as a test by a regular.
    max_sign_gain: float = 6.0  # Most signs rest on a rough model, so none may decide alone.
    # The log-normal lag from visit to fraud, as median days and spread. Tested cards are used soon.
    test_lag: tuple[float, float] = (1.5, 0.9)
    breach_lag: tuple[float, float] = (14.0, 1.1)
    nearly_all_share: float = 0.8  # This share of an episode's victims stands for all of them.
    lasting_test_share: float = 2 / 3  # Of the history: a window falls short of sparse tests.
    breach_days: float = 14.0  # A breach fills a history with a chance of (this / its days)².
    calm_victims: float = 5.0  # Earlier days that lack so many victims show that an episode began.
    overlap_share: float = 0.3  # A breach's victims are in another this much as often as any.
    remote_breach_share: float = 0.2  # Most breaches are of payments with a card present.
    local_customer_share: float = 0.8  # Most customers of a local shop are of one community.
    reported_test_shares: tuple[float, ...] = (0.2, 0.5, 0.9)  # Not all tested cards are reported.
    usual_trade_days: int = 14  # Fewer days do not show a shop's usual trade.
    trade_variance: float = 0.1  # The log of a shop's trade varies this much between seasons.
    # Card numbers are guessed in one burst, which tests and a breach's visits seldom are.
    burst_days: int = 7
    guessing_burst_chance: float = 0.95
    other_burst_chance: float = 0.2
    disowned_seen_share: float = 0.7  # The other disowned purchases, by token, are no visits.
    tested_visit_blame: float = 0.1  # At a test shop, a visit with this blame counts as a test.
    # A shop where thieves spend sees this many times the expected victims, in these days after
    # their first fraud. The cost allows for the number of shops that are tried.
    spending_factor: float = 3.0
    spending_days: int = 2
    spending_cost: float = 12.0
    sure_pattern_log_odds: float = 5.0  # A pattern opens above this, and stays while above 0.

    # ---- Alerts and risks
    open_chance: float = 0.7  # An episode opens an alert above this probability.
    # A young episode's odds swing with each victim, and each look is another chance to be wrong.
    # So it needs this margin more, times the share of its fraud that has yet to show. The margin
    # fades beyond this many victims, whom chance does not bring together.
    young_margin: float = 4.0
    chance_victims: float = 6.0
    sure_cause_chance: float = 0.95  # A cause's signs are rough, so no more is asked of them.
    # An alert stays open above the first, and above the second times the share of fraud shown.
    keep_chance: float = 0.1
    keep_spent_chance: float = 0.3
    listed_chance: float = 0.02  # A less likely merchant or group has too many locations to list.
    window_day_share: float = 0.7  # An alert's days are this likely, against its likeliest day.
    # To call a breach over is the worse mistake, so it is ongoing above this chance that it is.
    ongoing_chance: float = 0.3
    advised_day_chance: float = 0.04  # The cards of a less likely day get no advice.
    # A large share of slow thieves and a small share of quick ones begin alike, and the mean of the
    # two runs high. So a rate of fraud to come levels off at this, times the root of the victims.
    max_rate_per_victim: float = 0.125
    # A confirmation adds nothing to an episode this probable, on days this likely against its
    # likeliest, which is half of what an alert's window needs.
    sure_episode_chance: float = 0.9
    confirmed_day_share: float = 0.35

    # ---- Updates in the stream
    few_victims: int = 150  # Up to here, a cold fit costs about what a warm one does.
    refit_change_share: float = 0.05  # After this change in victims or visits, all is refitted.
    # While a cold fit runs elsewhere, the last fit serves for so many new days, and until this
    # share of its victims has changed. Beyond that, its background is too far off.
    max_lag_days: int = 7
    max_lag_share: float = 0.1
    max_warm_fits: int = 500  # A stream that never pauses must also shed its drift.
    refit_risk_factor: float = 1.1  # This rise in an incident's summed risk is worth a cold fit.
    warm_leading_share: float = 0.5  # The other suspects can wait for a cold fit.
    same_visits_share: float = 0.03  # A place whose visits change by less is not scored again.
    max_victim_gain: float = 4.0  # About the most that one more victim adds to an episode.
    # Nearly every victim has been at some giant, and one more says next to nothing. So a place is
    # screened again once a victim has changed for each so many of its victims' visits.
    visits_per_change: int = 2000

    # ---- The marks of a fraud
    # Thieves go to a shop as anybody would with the weight of so many victims, and of this share of
    # the shops that they have used. Most of those they use only once.
    new_shop_victims: float = 5.0
    new_shop_discount: float = 0.75
    spending_near_days: int = 7  # Frauds this near in time show how busy a shop is with thieves.
    least_marks_gain: float = 2.0  # Marks that add less are not worth scoring a place again.

    # ---- Gangs
    gang_odds: float = 0.2  # A breach is the first of a gang's, against being the only one.
    # A gang's next breach may be unlike the rest in its dates, or its place, as if so many were.
    gang_stray_dates: float = 0.3
    gang_stray_places: float = 1.0
    # The standard deviations of the days on which a gang begins at its places: all at once, or over
    # some weeks. Then that of its days of sale, and the spread of its places' sizes.
    gang_start_days: tuple[float, ...] = (3.0, 10.0)
    gang_sale_days: tuple[float, ...] = (1.5,)
    gang_size_spread: float = 0.8
    # Unrelated thieves who work alike are this common against gangs, and may use a gang's shop.
    like_thieves: float = 1.5
    same_shop_chance: float = 0.1
    least_gang_places: int = 3  # Two breaches of one kind often fall in the same weeks by chance.
    least_gang_log_odds: float = 2.0  # Of a gang, against its breaches being unrelated or chance.
    # Many places are tried for a gang, so each needs this margin: to join it, and to open an alert.
    member_margin: float = 1.5
    sure_alone_log_odds: float = 4.0  # A breach this sure joins a gang only as one of its founders.
    sure_member_log_odds: float = 8.0  # A change of prior cannot unsettle a breach this sure.
    gang_candidates: int = 2000  # All pairs of these breaches are compared, which bounds the work,
    gang_seeds: int = 60  # and gangs are grown from so many of them.
    gang_victim_blame: float = 0.1  # The search leaves out victims with less blame.
    gang_search_slack: float = 6.0  # A gang stops growing once its log odds are this far down.
    recruit_log_odds: float = -1.0  # A place whose rough odds are lower is not scored for a gang.
