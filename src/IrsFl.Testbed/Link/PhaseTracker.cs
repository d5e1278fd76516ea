using System.Text.Json.Serialization;

namespace IrsFl.Testbed.Link;

/// <summary>One guess at how often the phase has wrapped between looks, and so at the CFO.</summary>
/// <param name="Estimate">Its Kalman filter.</param>
/// <param name="Nudged">The same with each kind of noise nudged, from which the noise is learnt.</param>
/// <param name="LogWeight">Its likelihood against the likeliest.</param>
internal sealed record PhaseHypothesis(DriftEstimate Estimate, DriftEstimate[] Nudged, double LogWeight);

/// <summary>A phase as pilots showed it.</summary>
/// <param name="Ticks">The middle of the pilots, on the receiver's clock.</param>
/// <param name="Radians">The phase, with the transmitter's pre-rotation added back.</param>
/// <param name="NoiseVariance">What the receiver's noise adds to it.</param>
/// <param name="DurationS">How long the pilots lasted.</param>
internal readonly record struct PhaseLook(long Ticks, double Radians, double NoiseVariance, double DurationS);

/// <summary>
/// Follows a transmitter's carrier phase and CFO, and learns its phase noise on the way. Between bursts the phase may wrap
/// unseen, so it is a small bank of Kalman filters, the likeliest first; the turn within each burst soon tells them apart.
/// </summary>
internal sealed record PhaseTracker(long Ticks, double SampleRateHz, PhaseHypothesis[] Hypotheses, PhaseNoiseEstimate Learnt)
{
    private const int MostHypotheses = 5;
    private const int MostWraps = 2;
    private const double LeastLogWeight = -14;
    private const double LostVariance = 16;

    // Gaussian noise passes 6 sigma twice in a billion looks, which leaves room for a noise that was learnt a third too low.
    private const double OutlierSquaredSigmas = 36;

    // Unlike radios on one reference differ by about so much, since their synthesisers have unlike steps, and keep to
    // that for so long at least.
    private const double LockedCfoHz = 0.5;
    private const double LockedLifeS = 30;

    // Where the phase may well have wrapped, the nearest turn always looks right, and says nothing of the noise.
    private const double MostVarianceToLearn = 2.5;

    [JsonIgnore]
    public PhaseNoise Noise => Learnt.Noise;

    /// <summary>Whether the last burst showed a step of the CFO.</summary>
    public bool HasStepped { get; init; }

    /// <summary>Starts from a probe. On a shared reference the CFO is most likely 0.</summary>
    public static PhaseTracker Start(
        long ticks,
        double sampleRateHz,
        double cfoHz,
        double cfoErrorHz,
        double jitter,
        bool sharesClock
    )
    {
        var measured = Around(Math.Tau * cfoHz, Math.Pow(Math.Tau * cfoErrorHz, 2), 0);
        var guess = PhaseNoise.Measured with { Jitter = jitter };
        var mayBeLocked = sharesClock && Math.Abs(cfoHz) < 4 * cfoErrorHz;
        return new PhaseTracker(
            ticks,
            sampleRateHz,
            mayBeLocked ? [Around(0, Math.Pow(Math.Tau * LockedCfoHz, 2), 2), measured] : [measured],
            PhaseNoiseEstimate.From(
                mayBeLocked ? guess with { DriftPerS = Math.Pow(Math.Tau * LockedCfoHz, 2) / LockedLifeS } : guess
            )
        );
    }

    public DriftEstimate At(long ticks) => Hypotheses[0].Estimate.After(SecondsTo(ticks), Noise.WanderPerS, Noise.DriftPerS);

    /// <summary>The tracker after something, such as a new IRS pattern, has turned the phase by an unknown step of this variance.</summary>
    public PhaseTracker Disturbed(double variance) =>
        With((estimate, _) => estimate with { ValueVariance = estimate.ValueVariance + Math.Min(variance, 2 * LostVariance) });

    /// <summary>
    /// The tracker after the looks of one burst, whose phases are unwrapped against each other. If they turn far from the CFO, that
    /// has stepped, and the tracker starts again from their turn. Two steps in a row mean that it expects too little noise.
    /// </summary>
    public PhaseTracker AfterBurst(params PhaseLook[] looks)
    {
        var (first, last) = (looks[0], looks[^1]);
        var (seconds, predicted) = ((last.Ticks - first.Ticks) / SampleRateHz, At(first.Ticks));
        var ratePerS = (last.Radians - first.Radians) / seconds;
        var rateVariance =
            (VarianceOf(first, Learnt.Cautious) + VarianceOf(last, Learnt.Cautious) + (Noise.WanderPerS * seconds))
            / (seconds * seconds);
        var surprise = Math.Pow(ratePerS - predicted.RatePerS, 2);
        var hasStepped = surprise > OutlierSquaredSigmas * (rateVariance + predicted.RateVariance);
        var wanderVariance = Noise.WanderPerS * SecondsTo(first.Ticks);
        var tracker = hasStepped
            ? new PhaseTracker(first.Ticks, SampleRateHz, [Around(ratePerS, surprise, 0)], HasStepped ? Learnt.Raised() : Learnt)
            : this with
            {
                Learnt = wanderVariance > MostVarianceToLearn ? Learnt.WithUsualDrift() : Learnt,
            };
        return looks.Aggregate(tracker, (before, look) => before.After(look)) with { HasStepped = hasStepped };
    }

    public PhaseTracker After(PhaseLook look)
    {
        // A converter that gives little but zeros shows no phase.
        if (!double.IsFinite(look.Radians + look.NoiseVariance))
        {
            return this;
        }

        if (At(look.Ticks).ValueVariance >= LostVariance)
        {
            var restarted = With(
                (estimate, noise) => Predict(estimate, noise, look).Restarted(look.Radians, VarianceOf(look, noise))
            );
            return restarted with { Ticks = look.Ticks };
        }

        var branches = Branches(look);
        var (likeliest, innovation) = (branches[0], branches[0].Innovation);
        var learnt =
            innovation.Variance < MostVarianceToLearn ? Learnt.After(innovation, NudgedInnovations(likeliest, look)) : Learnt;
        var doubted = this;
        var cautiousVariance = likeliest.Predicted.ValueVariance + VarianceOf(look, Learnt.Cautious);
        if (innovation.Radians * innovation.Radians > OutlierSquaredSigmas * cautiousVariance)
        {
            doubted = With((estimate, _) => estimate.Doubted(innovation.Radians, SecondsTo(look.Ticks)));
            branches = doubted.Branches(look);
        }

        return new PhaseTracker(look.Ticks, SampleRateHz, doubted.Keep(branches, look), learnt);
    }

    // A CFO, with no idea of the phase.
    private static PhaseHypothesis Around(double radiansPerS, double variance, double logWeight)
    {
        var estimate = new DriftEstimate(0, radiansPerS, LostVariance, 0, variance);
        return new PhaseHypothesis(estimate, [.. Enumerable.Repeat(estimate, PhaseNoise.KindCount)], logWeight);
    }

    private static double VarianceOf(PhaseLook look, PhaseNoise noise) => look.NoiseVariance + noise.JitterOver(look.DurationS);

    private double SecondsTo(long ticks) => (ticks - Ticks) / SampleRateHz;

    private DriftEstimate Predict(DriftEstimate estimate, PhaseNoise noise, PhaseLook look)
    {
        // The means of a random walk over two looks lie closer together than its values at their middles.
        var seconds = SecondsTo(look.Ticks);
        var wanderShare = 1 - (look.DurationS / 3 / Math.Max(seconds, look.DurationS));
        var predicted = estimate.After(seconds, noise.WanderPerS * wanderShare, noise.DriftPerS);
        return predicted with { Value = Math.IEEERemainder(predicted.Value, Math.Tau) };
    }

    private PhaseTracker With(Func<DriftEstimate, PhaseNoise, DriftEstimate> change)
    {
        PhaseHypothesis Changed(PhaseHypothesis hypothesis) =>
            new(
                change(hypothesis.Estimate, Noise),
                [.. hypothesis.Nudged.Select((estimate, kind) => change(estimate, Learnt.Nudged(kind)))],
                hypothesis.LogWeight
            );
        return this with { Hypotheses = [.. Hypotheses.Select(Changed)] };
    }

    // Every hypothesis with every number of wraps, the likeliest first.
    private Branch[] Branches(PhaseLook look)
    {
        var branches = new List<Branch>();
        foreach (var hypothesis in Hypotheses)
        {
            var predicted = Predict(hypothesis.Estimate, Noise, look);
            var nearest = Math.IEEERemainder(look.Radians - predicted.Value, Math.Tau);
            for (var wraps = -MostWraps; wraps <= MostWraps; wraps++)
            {
                var innovation = new Innovation(nearest + (wraps * Math.Tau), predicted.ValueVariance + VarianceOf(look, Noise));
                branches.Add(new Branch(hypothesis, predicted, innovation));
            }
        }

        return [.. branches.OrderByDescending(branch => branch.LogWeight)];
    }

    private Innovation[] NudgedInnovations(Branch branch, PhaseLook look) =>
        [
            .. branch.From.Nudged.Select(
                (estimate, kind) =>
                {
                    var predicted = Predict(estimate, Learnt.Nudged(kind), look);
                    var radians =
                        branch.Innovation.Radians + Math.IEEERemainder(branch.Predicted.Value - predicted.Value, Math.Tau);
                    return new Innovation(radians, predicted.ValueVariance + VarianceOf(look, Learnt.Nudged(kind)));
                }
            ),
        ];

    // The likeliest branches that differ in their CFO.
    private PhaseHypothesis[] Keep(Branch[] branches, PhaseLook look)
    {
        var kept = new List<PhaseHypothesis>();
        foreach (var branch in branches.TakeWhile(branch => branch.LogWeight - branches[0].LogWeight > LeastLogWeight))
        {
            var corrected = branch.Predicted.Corrected(branch.Innovation.Radians, VarianceOf(look, Noise));
            var isNew = kept.TrueForAll(other =>
                Math.Pow(other.Estimate.RatePerS - corrected.RatePerS, 2) > other.Estimate.RateVariance
            );
            if (kept.Count < MostHypotheses && isNew)
            {
                var nudged = NudgedInnovations(branch, look)
                    .Select(
                        (innovation, kind) =>
                            Predict(branch.From.Nudged[kind], Learnt.Nudged(kind), look)
                                .Corrected(innovation.Radians, VarianceOf(look, Learnt.Nudged(kind)))
                    );
                kept.Add(new PhaseHypothesis(corrected, [.. nudged], branch.LogWeight - branches[0].LogWeight));
            }
        }

        return [.. kept];
    }

    private sealed record Branch(PhaseHypothesis From, DriftEstimate Predicted, Innovation Innovation)
    {
        public double LogWeight { get; } = From.LogWeight - ((Innovation.SquaredSigmas + Math.Log(Innovation.Variance)) / 2);
    }
}
