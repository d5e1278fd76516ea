using System.Numerics;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Planning;

namespace IrsFl.Testbed.Calibration;

/// <summary>A channel file: channels from anywhere, or a calibration with its board's states.</summary>
public sealed record ChannelFile
{
    internal const string OneAntennaFormat = "irsfl-channels/1";
    internal const string AntennasFormat = "irsfl-channels/2";
    internal static readonly string[] Formats = [OneAntennaFormat, AntennasFormat];

    internal ChannelFile(ChannelSet channels, Surface surface)
    {
        Channels = channels;
        Surface = surface;
    }

    /// <summary>The channels.</summary>
    public ChannelSet Channels { get; }

    /// <summary>The states, groups and dead elements that the file names; an ideal surface if it names none.</summary>
    public Surface Surface { get; }

    /// <summary>The file's beta, K x N row by row, or null.</summary>
    public IReadOnlyList<double>? Beta { get; internal init; }

    /// <summary>The N subcarriers' radio frequencies, or null.</summary>
    public IReadOnlyList<double>? FrequenciesHz
    {
        get => field ?? Measurement?.FrequenciesHz.Values;
        internal init;
    }

    /// <summary>The noise on one subcarrier in the unit of |h|², so that their ratio is the SNR at full power; or null.</summary>
    public double? NoisePower
    {
        get => field ?? Measurement?.NoisePower;
        internal init;
    }

    /// <summary>As it is written: older versions can read a file of one antenna.</summary>
    internal string Format => Channels.AntennaCount == 1 ? OneAntennaFormat : AntennasFormat;

    internal int? IrsRows
    {
        get => field ?? Measurement?.Bench.IrsRows;
        init;
    }

    internal int? IrsColumns
    {
        get => field ?? Measurement?.Bench.IrsColumns;
        init;
    }

    /// <summary>A line that says where the channels came from, or null.</summary>
    internal string? Origin { get; init; }

    /// <summary>How the channels were measured; null for a file that is not a calibration.</summary>
    internal Measurement? Measurement { get; init; }

    /// <summary>
    /// Reads a .npz or .mat file, or else JSON of the format <c>irsfl-channels</c>. Unknown keys are named on stderr.
    /// </summary>
    /// <exception cref="InvalidInputException">The file is missing or malformed.</exception>
    public static ChannelFile Load(string path)
    {
        var file = HoldsArrays(path) ? ChannelArrays.Read(path) : ChannelJson.Read(path);
        InvalidInputException.At(path, file.Check);
        return file;
    }

    /// <summary>
    /// Writes a .npz or .mat file if the name ends so, and otherwise JSON. A failure leaves the old file as it was.
    /// </summary>
    /// <exception cref="InvalidInputException">The file cannot be written.</exception>
    public void Save(string path)
    {
        if (ArrayFile.IsArchive(path))
        {
            ChannelArrays.Write(path, this);
        }
        else
        {
            ChannelJson.Write(path, this);
        }
    }

    /// <summary>A copy of the K x N paths that the surface does not change.</summary>
    /// <exception cref="InvalidInputException">There are several antennas.</exception>
    public Complex[,] GetDirect() => Channels.GetDirect();

    /// <summary>A copy of the K x N x P paths through each element at unit reflection.</summary>
    /// <exception cref="InvalidInputException">There are several antennas.</exception>
    public Complex[,,] GetCascade() => Channels.GetCascade();

    /// <summary>A copy of an element's reflection, states x N; null for an ideal surface.</summary>
    public Complex[,]? GetStates() =>
        FlatStates() is { } reflections ? RowMajor.Matrix(reflections, Channels.SubcarrierCount) : null;

    /// <summary>States x N, row by row.</summary>
    internal Complex[]? FlatStates()
    {
        var subcarriers = Enumerable.Range(0, Channels.SubcarrierCount);
        return Surface.States is { } states
            ? [.. Enumerable.Range(0, states.Count).SelectMany(state => subcarriers.Select(subcarrier => states[state, subcarrier]))]
            : null;
    }

    internal static ElementStates StatesOf(Complex[] reflections, int subcarrierCount) =>
        new(RowMajor.Matrix(reflections, subcarrierCount));

    // A calibration of 0.1.0 is JSON under any name that it was given, room.mat included.
    private static bool HoldsArrays(string path)
    {
        if (!ArrayFile.IsNamed(path))
        {
            return false;
        }

        using var file = InputFile.Open(path);
        return file.ReadByte() != '{';
    }

    private bool Repeats(Measurement measured) =>
        FrequenciesHz!.SequenceEqual(measured.FrequenciesHz.Values)
        && NoisePower == measured.NoisePower
        && IrsRows == measured.Bench.IrsRows
        && IrsColumns == measured.Bench.IrsColumns;

    private void RefuseInvalidMarks(string name, Complex[] paths, int perLink)
    {
        var marked = Array.FindIndex(paths, path => InvalidMarks.IsScpi(path.Real) || InvalidMarks.IsScpi(path.Imaginary));
        if (marked >= 0)
        {
            var (node, subcarrier) = Math.DivRem(marked / perLink / Channels.AntennaCount, Channels.SubcarrierCount);
            var antenna = Channels.AntennaCount > 1 ? Invariant($", antenna {marked / perLink % Channels.AntennaCount}") : "";
            var element = perLink > 1 ? Invariant($", element {marked % perLink}") : "";
            throw new InvalidInputException(
                Invariant($"{name} holds {InvalidMarks.Name}, 9.9E37, at node {node}, subcarrier {subcarrier}{antenna}{element}.")
            );
        }
    }

    internal void Check()
    {
        Measurement?.Check(Channels, Surface);
        Surface.AssignVariables(Channels.ElementCount);
        if (Measurement is { } measured && !Repeats(measured))
        {
            throw new InvalidInputException(
                "frequenciesHz, noisePower, irsRows or irsColumns differs from the measurement's; to use your own, "
                    + "remove measurement."
            );
        }

        RefuseInvalidMarks("direct", Channels.Direct, 1);
        RefuseInvalidMarks("cascade", Channels.Cascade, Channels.ElementCount);
        if (FrequenciesHz?.All(double.IsFinite) == false)
        {
            throw new InvalidInputException("frequenciesHz must be finite.");
        }

        if (Beta?.All(double.IsFinite) == false)
        {
            throw new InvalidInputException("beta must be finite.");
        }

        if (NoisePower is { } noisePower && !(noisePower > 0 && double.IsFinite(noisePower)))
        {
            throw new InvalidInputException(Invariant($"noisePower must be a linear power above 0, but it is {noisePower}."));
        }

        // A calibration without a surface has a board of 0 x 0.
        if ((IrsRows ?? IrsColumns) is not null && !(IrsRows >= 0 && (long?)IrsRows * IrsColumns == Channels.ElementCount))
        {
            throw new InvalidInputException(
                Invariant($"irsRows and irsColumns go together, and their product must be the {Channels.ElementCount} elements.")
            );
        }
    }
}
