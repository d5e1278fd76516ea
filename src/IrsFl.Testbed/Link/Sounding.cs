using System.Numerics;
using IrsFl.Testbed.Modem;

namespace IrsFl.Testbed.Link;

/// <summary>What a sounding showed of one transmitter.</summary>
/// <param name="Channel">N: the CSI at its mean power limit, as it arrived under its alignment.</param>
/// <param name="ErrorPower">The error in each entry of that, from noise and from the radios' distortion.</param>
/// <param name="IsHeard">Whether that stands out from its error.</param>
/// <param name="Alignment">What it undid, at the middle of the pilots.</param>
/// <param name="TurnRadians">How far its phase turned from the pilots' first half to their second.</param>
internal sealed record SoundedChannel(Complex[] Channel, double ErrorPower, bool IsHeard, Alignment Alignment, double TurnRadians)
{
    public double MeanPower { get; } = Units.Energy(Channel) / Channel.Length;
}

/// <summary>
/// Every transmitter's channel on every subcarrier. Radios with timestamps send at once, under orthogonal cover codes; those
/// without send one after another.
/// </summary>
/// <param name="Transmitters">What it showed of each.</param>
/// <param name="SymbolCount">The pilots' length.</param>
/// <param name="NoisePower">The noise in one received cell.</param>
/// <param name="PeakDbfs">The receiver's highest sample.</param>
internal sealed record Sounding(SoundedChannel[] Transmitters, int SymbolCount, double NoisePower, double PeakDbfs)
{
    private const int MinCodeRepeats = 8;

    // The radios' own flaws stay well below this share of the signal; a node that is off its time or frequency does not.
    private const double MostDistortion = 0.1;
    private const double MostTurnRadians = 1.5;

    /// <summary>T x N.</summary>
    public Complex[] Channels => [.. Transmitters.SelectMany(transmitter => transmitter.Channel)];

    /// <summary>The middle of the first transmitter's pilots.</summary>
    public long Ticks => Transmitters[0].Alignment.Ticks;

    public static Sounding Take(RadioLink link, int minSymbols, string purpose, CancellationToken cancellation)
    {
        int[] all = [.. Enumerable.Range(0, link.TransmitterCount)];
        Sounding[] bursts =
        [
            .. all.Chunk(link.Radios.IsTimed ? all.Length : 1).Select(senders => Take(link, senders, minSymbols, purpose, cancellation)),
        ];
        return new Sounding(
            [.. bursts.SelectMany(burst => burst.Transmitters)],
            bursts[0].SymbolCount,
            bursts.Select(burst => burst.NoisePower).Where(double.IsFinite).DefaultIfEmpty(1e-30).Average(),
            bursts.Max(burst => burst.PeakDbfs)
        );
    }

    /// <summary>The least length, from this one up, in which each half holds whole pairs of codes.</summary>
    public static int SymbolsFor(int senderCount, int minSymbols)
    {
        var codeLength = Pilots.CodeLength(senderCount);
        var codeCount = Math.Max(MinCodeRepeats, (minSymbols + codeLength - 1) / codeLength);
        return (codeCount + 3) / 4 * 4 * codeLength;
    }

    /// <summary>The SNR of a subcarrier.</summary>
    public double Snr(int transmitter) => Math.Max(0, Transmitters[transmitter].MeanPower - Transmitters[transmitter].ErrorPower) / NoisePower;

    private static Sounding Take(RadioLink link, int[] senders, int minSymbols, string purpose, CancellationToken cancellation)
    {
        var symbolCount = SymbolsFor(senders.Length, minSymbols);
        var pilots = new CodedPilots(Pilots.Symbol(link.Grid), Pilots.CodeLength(senders.Length), symbolCount);
        BurstPart[] parts = [.. senders.Select((transmitter, code) => new BurstPart(transmitter, 0, pilots.Cells(code)))];
        if (link.Exchange(purpose, symbolCount, parts, cancellation) is not { } burst)
        {
            var alignment = link.Tracks[senders[0]].At(link.Radios.NowTicks);
            var missing = new SoundedChannel(new Complex[link.Grid.SubcarrierCount], 1e-30, IsHeard: false, alignment, 0);
            return new Sounding([missing], symbolCount, double.NaN, double.NegativeInfinity);
        }

        var halves = senders.Select((_, code) => pilots.Despread(burst.Payload.Cells, code)).ToArray();
        Complex[][] channels = [.. halves.Select(half => half.First.Zip(half.Second, (first, second) => (first + second) / 2).ToArray())];
        var residuals = Residuals(burst.Payload.Cells, channels, symbolCount);
        var noisePower = burst.Payload.NoisePower;
        var ceiling = Capture.NoiseCeiling(noisePower, residuals.Length * (symbolCount - senders.Length), residuals.Length);
        if (residuals.Average() > ceiling + (MostDistortion * channels.Sum(channel => Units.Energy(channel)) / residuals.Length))
        {
            throw Capture.Failed("The pilots are distorted: a node is off its time or frequency, or something else is transmitting.");
        }

        var middleTicks = burst.TicksAt(symbolCount / 2, link.Grid);
        var sounded = new SoundedChannel[senders.Length];
        foreach (var (code, transmitter) in senders.Index())
        {
            var sent = burst.Alignments[transmitter];
            sounded[code] = new SoundedChannel(
                channels[code],
                Math.Max(residuals.Average(), 1e-30) / symbolCount,
                StandsOut(channels[code], residuals, noisePower, symbolCount),
                sent with { Ticks = middleTicks, DelaySamples = sent.DelayAt(middleTicks), Radians = sent.RadiansAt(middleTicks) },
                Units.InnerProduct(halves[code].Second, halves[code].First).Phase
            );
            CheckAligned(transmitter, sounded[code], link);
        }

        return new Sounding(sounded, symbolCount, noisePower, 2 * Units.ToDb(Samples.Peak(burst.Capture.Samples)));
    }

    // On each subcarrier, the power that no sender's code explains.
    private static double[] Residuals(Complex[] cells, Complex[][] channels, int symbolCount)
    {
        var energies = new double[channels[0].Length];
        for (var symbol = 0; symbol < symbolCount; symbol++)
        {
            var row = cells.AsSpan(symbol * energies.Length, energies.Length);
            for (var j = 0; j < row.Length; j++)
            {
                energies[j] += row[j].Power();
            }
        }

        return
        [
            .. energies.Select((energy, j) =>
                Math.Max(1e-30, energy - (symbolCount * channels.Sum(channel => channel[j].Power()))) / (symbolCount - channels.Length)
            ),
        ];
    }

    private static bool StandsOut(Complex[] channel, double[] residuals, double noisePower, int symbolCount)
    {
        var overNoise = channel.Zip(residuals, (value, residual) => value.Power() * symbolCount / residual).Average();
        // Another node's phase noise leaks alike on all subcarriers, so averaging over them does not tame it.
        var leakage = Math.Max(0, residuals.Average() - (1.25 * noisePower)) / symbolCount;
        return overNoise > 1.5 + (5 / Math.Sqrt(channel.Length)) && Units.Energy(channel) / channel.Length > 12 * leakage;
    }

    // In a fade the strongest path may be any echo, so only a clear channel is judged, and only against the whole prefix.
    private static void CheckAligned(int transmitter, SoundedChannel sounded, RadioLink link)
    {
        if (!sounded.IsHeard || sounded.MeanPower < 10 * sounded.ErrorPower)
        {
            return;
        }

        var grid = link.Grid;
        var delaySamples = DelayFit.Of(sounded.Channel, grid, Math.Min(grid.FftSize / 2, 2 * grid.PrefixSamples)).DelaySamples;
        if (Math.Abs(delaySamples) > Math.Max(3, grid.WindowAdvance) + (0.5 / grid.Occupancy))
        {
            throw Capture.Failed(Invariant($"The pilots of node {transmitter} were off their time."));
        }

        if (Math.Abs(sounded.TurnRadians) > MostTurnRadians)
        {
            throw Capture.Failed(Invariant($"The phase of node {transmitter} turned during the pilots, as with a new carrier offset."));
        }
    }

    private sealed record CodedPilots(Complex[] Symbol, int CodeLength, int SymbolCount)
    {
        public Complex[] Cells(int code)
        {
            var cells = new Complex[SymbolCount * Symbol.Length];
            for (var symbol = 0; symbol < SymbolCount; symbol++)
            {
                var cover = Cover(code, symbol);
                for (var j = 0; j < Symbol.Length; j++)
                {
                    cells[(symbol * Symbol.Length) + j] = Symbol[j] * cover;
                }
            }

            return cells;
        }

        /// <summary>The channel as each half of the pilots shows it.</summary>
        public (Complex[] First, Complex[] Second) Despread(Complex[] cells, int code)
        {
            var (first, second) = (new Complex[Symbol.Length], new Complex[Symbol.Length]);
            for (var symbol = 0; symbol < SymbolCount; symbol++)
            {
                var sums = symbol < SymbolCount / 2 ? first : second;
                var row = cells.AsSpan(symbol * Symbol.Length, Symbol.Length);
                var uncover = Complex.Conjugate(Cover(code, symbol));
                for (var j = 0; j < sums.Length; j++)
                {
                    sums[j] += row[j] * uncover;
                }
            }

            for (var j = 0; j < Symbol.Length; j++)
            {
                first[j] /= Symbol[j] * (SymbolCount / 2);
                second[j] /= Symbol[j] * (SymbolCount / 2);
            }

            return (first, second);
        }

        // An IQ image turns the other way, so a quarter turn from code to code keeps it out of the estimate.
        private Complex Cover(int code, int symbol) => Pilots.Cover(code, symbol) * Pilots.QuarterTurns(symbol / CodeLength);
    }
}
