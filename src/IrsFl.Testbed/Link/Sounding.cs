using System.Numerics;
using IrsFl.Testbed.Link.Slots;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Signalling;

namespace IrsFl.Testbed.Link;

/// <summary>What a sounding showed of one transmitter.</summary>
/// <param name="Channel">N x M: the CSI at its mean power limit, as it arrived under its alignment.</param>
/// <param name="ErrorPower">The error in each entry of that, from noise and from the radios' distortion.</param>
/// <param name="IsHeard">Whether that stands out from its error.</param>
/// <param name="Alignment">What it undid, at the middle of the pilots.</param>
/// <param name="TurnRadians">How far its phase turned from the pilots' first half to their second.</param>
internal sealed record SoundedChannel(Complex[] Channel, double ErrorPower, bool IsHeard, Alignment Alignment, double TurnRadians)
{
    public double MeanPower { get; } = Units.MeanPower(Channel);

    /// <summary>The part of its error that the other senders' phase noise leaks into it, alike on all subcarriers.</summary>
    public double CrosstalkPower { get; init; }
}

/// <summary>
/// Every transmitter's channel on every subcarrier. Radios with timestamps send at once, under orthogonal cover codes; those
/// without send one after another.
/// </summary>
/// <param name="Transmitters">What it showed of each.</param>
/// <param name="SymbolCount">The pilots' length.</param>
/// <param name="NoisePower">The noise in one received cell, as a mean over the antennas.</param>
/// <param name="PeakDbfs">The receiver's highest sample.</param>
internal sealed record Sounding(SoundedChannel[] Transmitters, int SymbolCount, double NoisePower, double PeakDbfs)
{
    /// <summary>
    /// Phase noise leaks alike on all subcarriers, so averaging over them does not tame it. Like a single Gaussian, it passes so
    /// many times its mean power once in 160,000 soundings.
    /// </summary>
    public const double CrosstalkScatter = 12;

    private const int MinCodeRepeats = 8;

    // The radios' own flaws stay well below this share of the signal; a node that is off its time or frequency does not.
    private const double MostDistortion = 0.35;

    // A CFO that turns the phase so far within one cover code leaks -20 dB into the other codes.
    private const double MostCodeTurnRadians = 0.4;

    // A smaller turn over all the pilots loses under 0.05 dB, and is left in.
    private const double LeastSearchedRadians = 0.4;
    private const int MostSearchBlocks = 64;

    // For 48 subcarriers, noise gains so many standard deviations at one of 64 rates in under one sounding of 10,000.
    private const double SearchSigmas = 8;

    /// <summary>The noise in one cell on each antenna.</summary>
    public required double[] AntennaNoisePowers { get; init; }

    /// <summary>T x N x M.</summary>
    public Complex[] Channels => [.. Transmitters.SelectMany(transmitter => transmitter.Channel)];

    /// <summary>The middle of the first transmitter's pilots.</summary>
    public long Ticks => Transmitters[0].Alignment.Ticks;

    public static Sounding Take(RadioLink link, int minSymbols, string purpose, CancellationToken cancellation)
    {
        var present = link.Radios.Present;
        Sounding[] bursts =
        [
            .. present.Chunk(link.MostSenders).Select(senders => Take(link, senders, minSymbols, purpose, cancellation)),
        ];
        link.Account.SoundingCount++;
        var sounded = present.Zip(bursts.SelectMany(burst => burst.Transmitters)).ToDictionary();
        var found = bursts
            .Where(burst => double.IsFinite(burst.NoisePower))
            .DefaultIfEmpty(bursts[0] with { NoisePower = Demodulated.LeastNoisePower })
            .ToArray();
        return new Sounding(
            [
                .. Enumerable
                    .Range(0, link.TransmitterCount)
                    .Select(index => sounded.GetValueOrDefault(index) ?? Missing(link, index)),
            ],
            bursts[0].SymbolCount,
            found.Average(burst => burst.NoisePower),
            bursts.Max(burst => burst.PeakDbfs)
        )
        {
            AntennaNoisePowers = AntennaLevel.MeanOf(found.Select(burst => burst.AntennaNoisePowers)),
        };
    }

    /// <summary>A slot in which these transmitters send their pilots at once.</summary>
    public static SlotPlan Plan(string purpose, int[] senders, int periodSymbols, int periodCount = 1) =>
        new(
            purpose,
            [
                .. senders.Select(
                    (sender, code) => (sender, (BurstContent)new SoundingContent(code, senders.Length, periodSymbols, periodCount))
                ),
            ]
        );

    /// <summary>The least length, from this one up, in which each half holds whole pairs of codes.</summary>
    public static int SymbolsFor(int senderCount, int minSymbols)
    {
        var codeLength = Pilots.CodeLength(senderCount);
        var codeCount = Math.Max(MinCodeRepeats, (minSymbols + codeLength - 1) / codeLength);
        return (codeCount + 3) / 4 * 4 * codeLength;
    }

    /// <summary>The SNR of a subcarrier.</summary>
    public double Snr(int transmitter) =>
        Math.Max(0, Transmitters[transmitter].MeanPower - Transmitters[transmitter].ErrorPower) / NoisePower;

    /// <summary>
    /// T x N x M: these channels, which are this sounding's in any frame, with the estimate's error taken off their power, down to
    /// half of that error. A transmitter whose burst was not found gets the stand-in's.
    /// </summary>
    public Complex[] Unbiased(Complex[] channels, Complex[] standIn)
    {
        var width = channels.Length / Transmitters.Length;
        Complex At(int link)
        {
            var sounded = Transmitters[link / width];
            var power = Math.Max(channels[link].Power() - sounded.ErrorPower, sounded.ErrorPower / 2);
            return sounded.MeanPower > 0 ? Complex.FromPolarCoordinates(Math.Sqrt(power), channels[link].Phase) : standIn[link];
        }

        return [.. Enumerable.Range(0, channels.Length).Select(At)];
    }

    private static SoundedChannel Missing(RadioLink link, int transmitter) =>
        new(
            new Complex[link.CellsPerSymbol],
            Demodulated.LeastNoisePower,
            IsHeard: false,
            link.Tracks[transmitter].At(link.Radios.NowTicks),
            0
        );

    private static Sounding Take(RadioLink link, int[] senders, int minSymbols, string purpose, CancellationToken cancellation)
    {
        var symbolCount = SymbolsFor(senders.Length, minSymbols);
        if (link.Exchange(Plan(purpose, senders, symbolCount), cancellation) is not { } burst)
        {
            return new Sounding([Missing(link, senders[0])], symbolCount, double.NaN, double.NegativeInfinity)
            {
                AntennaNoisePowers = [.. Enumerable.Repeat(Demodulated.LeastNoisePower, link.AntennaCount)],
            };
        }

        link.Checks.RefuseInterference(burst);
        return Read(link, burst, 0, symbolCount);
    }

    /// <summary>The sounding in a run of a burst's payload symbols.</summary>
    /// <exception cref="Devices.DeviceFaultException">
    /// The pilots there are distorted, or a node was off its time or frequency.
    /// </exception>
    public static Sounding Read(RadioLink link, ReceivedBurst burst, int firstSymbol, int symbolCount)
    {
        var (senders, grid) = (burst.Grants, link.Grid);
        var pilots = new CodedPilots(grid, senders.Length, ((SoundingContent)senders[0].Content).PeriodSymbols, link.AntennaCount);
        var (cells, symbols) = (burst.Payload.Cells, firstSymbol..(firstSymbol + symbolCount));
        var noisePower = burst.Payload.NoisePower;
        var despread = Despread(pilots, cells, symbols, new double[senders.Length]);
        double[] turns =
        [
            .. senders.Select((_, code) => RadiansPerSymbol(pilots, burst.Payload, code, symbols, despread.Residuals.Average())),
        ];
        var (halves, channels, residuals) = turns.Any(turn => turn != 0) ? Despread(pilots, cells, symbols, turns) : despread;
        var ceiling = Capture.NoiseCeiling(noisePower, grid.SubcarrierCount * (symbolCount - senders.Length), grid.SubcarrierCount);
        var totalPower = channels.Sum(channel => Units.MeanPower(channel));
        if (residuals.Average() > ceiling + (MostDistortion * totalPower))
        {
            throw Capture.Failed(
                "The pilots are distorted: a node is off its time or frequency, or something else is transmitting."
            );
        }

        var middleTicks = burst.TicksAt(firstSymbol + (symbolCount / 2));
        var distortionPower = DistortionPower(residuals.Average(), noisePower) / symbolCount;
        var sounded = new SoundedChannel[senders.Length];
        foreach (var (code, grant) in senders.Index())
        {
            var sent = grant.Alignment;
            sounded[code] = new SoundedChannel(
                channels[code],
                Math.Max(residuals.Average(), Demodulated.LeastNoisePower) / symbolCount,
                StandsOut(channels[code], residuals, distortionPower, symbolCount),
                sent with
                {
                    Ticks = middleTicks,
                    DelaySamples = sent.DelayAt(middleTicks),
                    Radians = sent.RadiansAt(middleTicks),
                },
                Units.InnerProduct(halves[code][1], halves[code][0]).Phase + (turns[code] * symbolCount / 2)
            )
            {
                CrosstalkPower = totalPower > 0 ? distortionPower * (1 - (Units.MeanPower(channels[code]) / totalPower)) : 0,
            };
            CheckAligned(grant.Node, sounded[code], turns[code] * pilots.CodeLength, link.Grid);
        }

        var samples = burst.Capture.Slice(
            (Framing.FirstPayloadSymbol + firstSymbol) * grid.SymbolSamples,
            symbolCount * grid.SymbolSamples
        );
        return new Sounding(sounded, symbolCount, noisePower, 2 * Units.ToDb(Samples.Peak(samples)))
        {
            AntennaNoisePowers = NoisePowers(Antennas.MeanPowers(burst.Payload.QuietCells, link.AntennaCount), residuals),
        };
    }

    // A coarse converter may give only zeros in the quiet symbols. So an antenna's noise is the pilots' residual on it, held
    // between its own quiet power and the largest.
    private static double[] NoisePowers(double[] quietPowers, double[] residuals)
    {
        double ResidualOn(int antenna) => Antennas.One<double>(residuals, antenna, quietPowers.Length).ToArray().Average();
        var mostPower = Math.Max(Demodulated.LeastNoisePower, quietPowers.Max());
        return
        [
            .. quietPowers.Select(
                (power, antenna) => Math.Clamp(ResidualOn(antenna), Math.Max(Demodulated.LeastNoisePower, power), mostPower)
            ),
        ];
    }

    // Each sender's channel in the two halves and as a whole, with its turn for each symbol taken out, and what they leave.
    private static (Complex[][][] Halves, Complex[][] Channels, double[] Residuals) Despread(
        CodedPilots pilots,
        Complex[] cells,
        Range symbols,
        double[] turns
    )
    {
        var symbolCount = symbols.End.Value - symbols.Start.Value;
        Complex[][][] halves = [.. turns.Select((turn, code) => pilots.Despread(cells, code, symbols, symbolCount / 2, turn))];
        Complex[][] channels = [.. halves.Select(half => half[0].Zip(half[1], (first, second) => (first + second) / 2).ToArray())];
        return (halves, channels, Residuals(cells.AsSpan(symbols.Start.Value * channels[0].Length), channels, symbolCount));
    }

    // The quiet symbols tell the noise to about a quarter of itself.
    private static double DistortionPower(double residualPower, double noisePower) =>
        Math.Max(0, residualPower - (1.25 * noisePower));

    // A sender's CFO beyond what it undid. Unless that is found, long pilots cancel themselves after a step of a crystal.
    private static double RadiansPerSymbol(CodedPilots pilots, Demodulated payload, int code, Range symbols, double residualPower)
    {
        var (symbolCount, pairSymbols) = (symbols.End.Value - symbols.Start.Value, 2 * pilots.CodeLength);
        var blockSymbols = pairSymbols * (int)Math.Ceiling((double)symbolCount / pairSymbols / MostSearchBlocks);
        var blocks = pilots.Despread(payload.Cells, code, symbols, blockSymbols);
        var (radiansPerBlock, gainedPower) = ToneSearch.Strongest(blocks);
        // The mean power of N noise cells scatters by 1 / sqrt(N) of itself, at each rate that is tried.
        var fromNoise = SearchSigmas * payload.NoisePower / Math.Sqrt(blocks[0].Length);
        var chancePower = (fromNoise + (CrosstalkScatter * DistortionPower(residualPower, payload.NoisePower))) / symbolCount;
        var isTurning = gainedPower > chancePower && Math.Abs(radiansPerBlock) * blocks.Length > LeastSearchedRadians;
        return isTurning ? radiansPerBlock / blockSymbols : 0;
    }

    // On each subcarrier, the power that no sender's code explains.
    private static double[] Residuals(ReadOnlySpan<Complex> cells, Complex[][] channels, int symbolCount)
    {
        var energies = new double[channels[0].Length];
        for (var symbol = 0; symbol < symbolCount; symbol++)
        {
            var row = cells.Slice(symbol * energies.Length, energies.Length);
            for (var j = 0; j < row.Length; j++)
            {
                energies[j] += row[j].Power();
            }
        }

        return
        [
            .. energies.Select(
                (energy, j) =>
                    Math.Max(Demodulated.LeastNoisePower, energy - (symbolCount * channels.Sum(channel => channel[j].Power())))
                    / (symbolCount - channels.Length)
            ),
        ];
    }

    private static bool StandsOut(Complex[] channel, double[] residuals, double distortionPower, int symbolCount)
    {
        var overNoise = channel.Zip(residuals, (value, residual) => value.Power() * symbolCount / residual).Average();
        return overNoise > 1.5 + (5 / Math.Sqrt(channel.Length)) && Units.MeanPower(channel) > CrosstalkScatter * distortionPower;
    }

    // In a fade the strongest path may be any echo, so only a clear channel is judged, and only against the whole prefix.
    private static void CheckAligned(int transmitter, SoundedChannel sounded, double codeTurnRadians, OfdmGrid grid)
    {
        if (!sounded.IsHeard || sounded.MeanPower < 10 * sounded.ErrorPower)
        {
            return;
        }

        if (!DelayFit.IsInWindow(sounded.Channel, grid))
        {
            throw Capture.Failed(Invariant($"The pilots of node {transmitter} were off their time."), transmitter);
        }

        if (Math.Abs(codeTurnRadians) > MostCodeTurnRadians)
        {
            throw Capture.Failed(
                Invariant($"The phase of node {transmitter} turned during the pilots, as with a new carrier offset."),
                transmitter
            );
        }
    }
}
