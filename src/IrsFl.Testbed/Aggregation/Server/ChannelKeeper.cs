using System.Numerics;
using IrsFl.Testbed.Aggregation.Schemes;
using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Planning;

namespace IrsFl.Testbed.Aggregation.Server;

/// <summary>What carries over from round to round, apart from the calibration.</summary>
internal sealed record RadioState(byte[]? Pattern, double? ModelMismatch, double Level, double LeadGrowth)
{
    /// <summary>What the link has learnt; null in a checkpoint of version 0.1.0, whose lowered level is not taken over.</summary>
    public ControlState? Control { get; init; }

    public AccessHistory? AccessHistory { get; init; }

    public RoomState? Room { get; init; }
}

/// <summary>Keeps the calibration, plans and sets the surface from it, and measures the room again when that pays.</summary>
internal sealed class ChannelKeeper(
    BenchControl control,
    Calibrator calibrator,
    RoundPlanner planner,
    TransmitterMap map,
    double changeThresholdDb,
    long seed
)
{
    // A model that was poor from the start, say for a wrong profile, is no reason to calibrate in every round.
    private const double MismatchGrowthForChange = 4;
    private const double FadeBelowSnr = 0.15;
    private readonly RadioLink _link = control.Link;
    private ChannelModel? _model;

    // The planner's last pattern, from which it starts the next time.
    private byte[]? _pattern;
    private double? _firstMismatch;
    private RoomWatch? _room;

    public event Action<ChannelFile>? Calibrated;

    public BenchControl Control => control;

    public TransmitterMap Map => map;

    public ChannelFile? Calibration { get; private set; }

    public Measurement Measurement => Calibration!.Measurement!;

    public PlannedRound? LastPlanned { get; private set; }

    public AccessHistory AccessHistory { get; set; } = new();

    public RadioState State =>
        new(_pattern, _firstMismatch, _link.LevelOf("data"), _link.LeadGrowth)
        {
            Control = control.State,
            AccessHistory = AccessHistory,
            Room = _room?.State,
        };

    /// <summary>Uses a stored calibration, if it was made on this bench.</summary>
    public void Adopt(ChannelFile calibration, string name)
    {
        var measurement = calibration.Measurement
            ?? throw new InvalidInputException($"{name}: these channels are not a calibration; make one with 'irsfl calibrate'.");
        if (measurement.Bench.DifferencesFrom(calibrator.Identity).ToArray() is [_, ..] differences)
        {
            throw new InvalidInputException($"{name}: this calibration is for another bench: {string.Join("; ", differences)}.");
        }

        Use(calibration, isFresh: false);
    }

    public ChannelFile Calibrate(CancellationToken cancellation)
    {
        var calibration = calibrator.Run(seed, cancellation);
        Use(calibration, isFresh: true);
        Calibrated?.Invoke(calibration);
        return calibration;
    }

    /// <summary>Goes on where an earlier process stopped, with the board set as it was.</summary>
    public void Restore(RadioState? state, CancellationToken cancellation)
    {
        if (state is not null)
        {
            _pattern = state.Pattern;
            _firstMismatch = state.ModelMismatch;
            control.State = state.Control ?? control.State;
            AccessHistory = state.AccessHistory ?? AccessHistory;
        }

        if (state?.Room is { } room && _room is not null)
        {
            _room.State = room;
            RenewModel();
        }

        var elementCount = control.Board?.ElementCount ?? 0;
        var pattern = _pattern?.Length == elementCount ? _pattern : new byte[elementCount];
        control.ShowWithRetries(pattern, cancellation);
    }

    /// <summary>Calibrates or updates the model if need be, plans, sets the surface and sounds the channels under it.</summary>
    public (Sounding Sounding, bool Recalibrated) Prepare(ServerRound round, CancellationToken cancellation)
    {
        if (round.FixedSetting is not null)
        {
            // The caller's pattern needs no model: nothing is calibrated, planned or compared.
            LastPlanned = null;
            control.AcquireWithRetries(cancellation);
            _link.ResetUsage();
            return (control.Attempt(Invariant($"Round {round.Number}"), () => Sound(round, cancellation), cancellation), false);
        }

        if (Calibration is null)
        {
            Calibrate(cancellation);
        }

        var room = _room!;
        var predicted = PlanSurface(round, cancellation);
        var stateZero = room.State.IsMoving && control.Board is not null ? room.SoundStateZero(cancellation) : null;
        var look = SoundAndCompare(round, predicted, cancellation);
        if (!IsChange(look.Mismatch) && stateZero is null && control.Board is not null && room.IsSurprise(look.Mismatch))
        {
            stateZero = room.SoundStateZero(cancellation);
            look = SoundAndCompare(round, predicted, cancellation);
        }

        if (stateZero is not null)
        {
            room.Explain(look.Mismatch);
            LastPlanned = LastPlanned! with { Without = map.ForNodes(stateZero) };
        }

        var pays = control.Board is not null && room.RemedyPays(look.LossDb, look.DurationS);
        return pays || IsChange(look.Mismatch) ? MeasureAgain(round, look, cancellation) : (look.Sounding, false);
    }

    /// <summary>Sounds under the round's pattern, once. Throws if a node that is needed is not heard.</summary>
    public Sounding Sound(ServerRound round, CancellationToken cancellation)
    {
        var given = round.FixedSetting?.PatternFor(control.Board?.ElementCount ?? 0, control.Board?.StateCount ?? 0);
        control.Show(given ?? [.. LastPlanned!.Plan.States ?? []], cancellation);
        control.Confirm(cancellation);
        var needed = Enumerable
            .Range(0, round.NodeCount)
            .Where(node => round.MaySend(node) && (given is not null || !IsLeftInFade(node)));
        return control.Sounder.SoundClearly([.. needed.Select(map.TransmitterOf).Distinct()], cancellation);
    }

    private void Use(ChannelFile calibration, bool isFresh)
    {
        var gainDb = calibration.Measurement!.Bench.GainToDb(calibrator.Identity);
        _room = new RoomWatch(calibrator, _link, calibration, gainDb);
        _pattern = null;
        _firstMismatch = isFresh ? null : 0;
        Calibration = calibration;
        RenewModel();
    }

    private void RenewModel() => _model = new ChannelModel(map.ForNodes(_room!.Channels), Calibration!.Surface);

    // The direct paths alone take a few soundings, so they are tried first.
    private (Sounding Sounding, bool Recalibrated) MeasureAgain(ServerRound round, Look look, CancellationToken cancellation)
    {
        var (room, log) = (_room!, control.Observer.Log);
        var cause = IsChange(look.Mismatch)
            ? Invariant($"node {look.Node} differs from the model by {Units.ToDb(look.Mismatch):F1} dB")
            : Invariant($"the plan has lost {look.LossDb:F1} dB");
        if (!room.State.NeedsSweep)
        {
            var isUpdated = room.UpdateDirectPaths(
                _pattern!,
                new SeededRandom(seed, "update patterns", round.Number),
                cancellation
            );
            RenewModel();
            look = SoundAndCompare(round, PlanSurface(round, cancellation), cancellation);
            if (isUpdated && !IsChange(look.Mismatch))
            {
                log.Information(
                    "Round {Round}: the room has changed ({Change:l}), so its direct paths were measured again",
                    round.Number,
                    cause
                );
                room.StartAfresh(look.LossDb, look.Mismatch);
                return (look.Sounding, true);
            }

            if (!IsChange(look.Mismatch) && !room.RemedyPays(look.LossDb, look.DurationS))
            {
                return (look.Sounding, false);
            }
        }

        log.Warning("Round {Round}: the room has changed ({Change:l}), so the bench is calibrated again", round.Number, cause);
        Calibrate(cancellation);
        look = SoundAndCompare(round, PlanSurface(round, cancellation), cancellation);
        _room!.StartAfresh(look.LossDb, look.Mismatch);
        return (look.Sounding, true);
    }

    private bool IsLeftInFade(int node)
    {
        var count = _link.Grid.SubcarrierCount;
        var expectedEnergy = Units.Energy(LastPlanned!.With.AsSpan(node * count, count));
        return LastPlanned.Plan.Weights[node] == 0 && expectedEnergy < FadeBelowSnr * count * Measurement.NoisePower;
    }

    private Look SoundAndCompare(ServerRound round, Complex[] predicted, CancellationToken cancellation)
    {
        // Like a calibration, acquisition is no part of a round's air time.
        control.AcquireWithRetries(cancellation);
        _link.ResetUsage();
        var beforeTicks = _link.Radios.NowTicks;
        var (sounding, worst) = control.Attempt(
            Invariant($"Round {round.Number}"),
            () =>
            {
                var sounding = Sound(round, cancellation);
                var worst = Enumerable
                    .Range(0, round.NodeCount)
                    .Select(node => (Node: node, Mismatch: Mismatch(sounding, predicted, node)))
                    .MaxBy(node => node.Mismatch);
                if (IsChange(worst.Mismatch))
                {
                    // A board that has just restarted looks like a new room.
                    control.Confirm(cancellation);
                }

                return (sounding, worst);
            },
            cancellation
        );
        _firstMismatch ??= worst.Mismatch;
        var measured = map.ForNodes(sounding.Channels);
        LastPlanned = LastPlanned! with { With = measured };
        var lossDb = round.GainDb(UsableBand.SignalPowers(round, _model!.Solver.LinkPowers), predicted, measured);
        return new Look(sounding, worst.Node, worst.Mismatch, lossDb, _link.SecondsSince(beforeTicks));
    }

    // Returns the K x N channels that the model predicts under the plan.
    private Complex[] PlanSurface(ServerRound round, CancellationToken cancellation)
    {
        var model = _model!;
        var warmStart =
            _pattern is null || model.Surface.States is null
                ? null
                : new Plan { States = _pattern, Phases = new double[_pattern.Length] };
        var signalPowers = UsableBand.SignalPowers(round, model.Solver.LinkPowers);
        var (options, plan) = planner.Plan(model, round, signalPowers, null, warmStart, cancellation);
        _pattern = [.. plan.States ?? []];
        var predicted = _room!.AtTodaysGains(model.Under(plan));
        LastPlanned = new PlannedRound(
            model.Solver,
            options,
            plan,
            predicted,
            map.ForNodes(_room.StateZero),
            Measurement.NoisePower
        );
        return predicted;
    }

    private bool IsChange(double mismatch) =>
        control.Board is not null
        && _firstMismatch is { } atFirst
        && mismatch > Math.Max(Units.PowerFromDb(changeThresholdDb), MismatchGrowthForChange * atFirst);

    // Magnitudes only: a retune or restart changes phase and delay, but not what the plan depends on.
    private double Mismatch(Sounding sounding, Complex[] predictedOfAll, int node)
    {
        var transmitter = map.TransmitterOf(node);
        var (measured, errorPower) = (sounding.Transmitters[transmitter].Channel, sounding.Transmitters[transmitter].ErrorPower);
        var predicted = predictedOfAll.AsSpan(node * measured.Length, measured.Length).ToArray();
        var error = measured.Zip(predicted, (found, expected) => Math.Pow(found.Magnitude - expected.Magnitude, 2)).Average();
        return Math.Max(0, error - (2 * errorPower))
            / double.MaxNumber(predicted.Average(channel => channel.Power()), _room!.TypicalPower(transmitter));
    }

    /// <summary>A round's sounding against the model.</summary>
    /// <param name="Sounding">Under the plan.</param>
    /// <param name="Node">The one that lies furthest from the model.</param>
    /// <param name="Mismatch">How far, as a share of its power.</param>
    /// <param name="LossDb">The plan's objective as sounded, over that which the model promised.</param>
    /// <param name="DurationS">What setting the board and sounding took.</param>
    private sealed record Look(Sounding Sounding, int Node, double Mismatch, double LossDb, double DurationS);
}
