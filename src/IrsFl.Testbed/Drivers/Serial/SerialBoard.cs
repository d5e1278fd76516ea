using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Settings;
using Serilog;

namespace IrsFl.Testbed.Drivers.Serial;

/// <summary>How a serial board is opened and used.</summary>
internal sealed record SerialOptions(int Baud, bool ReadsBack, double SettlingS, ILogger Log);

/// <summary>What both protocols share: one request at a time, repeated until it is answered, and patterns confirmed by reading back.</summary>
internal abstract class SerialBoard(string port, SerialOptions options) : IIrsBoard
{
    // Covers a boot loader, a restart or a quick replug.
    protected const double PatienceS = 4;

    // Covers a USB latency timer many times over.
    private const double ReplyTimeoutS = 0.25;
    private const int SilencesBeforeReopening = 10;
    private const int SetAttempts = 4;

    public IrsDescription Description { get; private set; } = new("", 0, 0, 0);

    /// <summary>What else the board tells about itself, for people.</summary>
    public List<(string Name, string Value)> Details { get; } = [];

    protected SerialLine Line { get; } = new(port, options.Baud, options.Log);

    protected double SettlingS { get; set; } = options.SettlingS;

    protected abstract string ProtocolName { get; }

    public static SerialBoard Open(IrsDriver protocol, string port, SerialOptions options, CancellationToken cancellation) =>
        protocol == IrsDriver.Link
            ? LinkBoard.Open(port, options, cancellation)
            : OpenSourceRisBoard.Open(port, options, cancellation);

    public void SetPattern(ReadOnlySpan<byte> states, CancellationToken cancellation)
    {
        PatternCodec.Check(states, Description);
        var packed = Pack(states);
        for (var attempt = 1; ; attempt++)
        {
            var isLatched = Write(packed, cancellation);
            // The elements settle while the pattern is read back.
            var settled = new Deadline(SettlingS);
            var isInPlace = isLatched && (!options.ReadsBack || Read(packed.Length, cancellation).SequenceEqual(packed));
            ReportRestart(cancellation);
            if (isInPlace)
            {
                Deadline.Pause(settled.RemainingS, cancellation);
                return;
            }

            options.Log.Warning("{Port:l}: the pattern did not arrive as sent", Line.Name);
            if (attempt == SetAttempts)
            {
                throw new DeviceFaultException(
                    DeviceFault.NoAnswer,
                    $"{Line.Name}: the board keeps reading back another pattern than it was sent. Check the cable."
                );
            }
        }
    }

    public byte[] ReadPattern(CancellationToken cancellation)
    {
        var bits = PatternCodec.BitsFor(Description.StateCount);
        var packed = ReadSurely(PatternCodec.ByteCount(Description.ElementCount, bits), cancellation);
        ReportRestart(cancellation);
        return PatternCodec.Unpack(packed, Description.ElementCount, bits);
    }

    public void Dispose() => Line.Dispose();

    /// <summary>Asks a new board who it is, and lets go of the port if it does not say.</summary>
    protected static T Opened<T>(T board, CancellationToken cancellation)
        where T : SerialBoard
    {
        try
        {
            board.Description = board.Identify(cancellation);
            board.Line.WasInterrupted = false;
            return board;
        }
        catch
        {
            board.Dispose();
            throw;
        }
    }

    protected byte[] Pack(ReadOnlySpan<byte> states) => PatternCodec.Pack(states, PatternCodec.BitsFor(Description.StateCount));

    protected DeviceFaultException Unsupported(string cause) => new(DeviceFault.Unsupported, $"{Line.Name}: {cause}.");

    /// <summary>Asks the board who it is, and renews the details.</summary>
    protected abstract IrsDescription Identify(CancellationToken cancellation);

    /// <summary>Sends and latches. False if the board refused it as damaged.</summary>
    protected abstract bool Write(byte[] packed, CancellationToken cancellation);

    protected abstract byte[] Read(int byteCount, CancellationToken cancellation);

    /// <summary>A reading that line noise has not changed.</summary>
    protected virtual byte[] ReadSurely(int byteCount, CancellationToken cancellation) => Read(byteCount, cancellation);

    /// <summary>Sends once, and feeds each byte that comes back to the listener until it has the answer. Null after silence.</summary>
    protected T? TryAsk<T>(byte[] request, int replyBytes, Func<byte, T?> listen, CancellationToken cancellation)
        where T : class
    {
        Line.Write(request);
        T? answer = null;
        var deadline = new Deadline(ReplyTimeoutS + Line.WireTimeS(request.Length + replyBytes));
        for (var isLastLook = false; answer is null && !isLastLook;)
        {
            // The last look comes after the deadline, so that a busy computer does not pass for a silent board.
            isLastLook = deadline.HasPassed;
            var arrived = Line.ReadAvailable();
            foreach (var value in arrived)
            {
                answer = listen(value) ?? answer;
            }

            Deadline.Pause(arrived.IsEmpty ? 0.001 : 0, cancellation);
        }

        return answer;
    }

    /// <summary>Asks again and again, until there is an answer or the patience ends.</summary>
    protected T Insist<T>(Func<T?> ask)
        where T : class
    {
        var deadline = new Deadline(PatienceS);
        for (var silences = 1; ; silences++)
        {
            if (ask() is { } answer)
            {
                return answer;
            }

            if (deadline.HasPassed)
            {
                throw new DeviceFaultException(
                    DeviceFault.NoAnswer,
                    $"{Line.Name}: no answer in the {ProtocolName} protocol. Check the cable, the power, the protocol and the baud rate."
                );
            }

            if (silences == 1 && Description.ElementCount > 0)
            {
                options.Log.Warning("{Port:l}: no valid answer, so the request is sent again", Line.Name);
            }

            if (silences % SilencesBeforeReopening == 0)
            {
                Line.Drop();
            }
        }
    }

    /// <summary>After a restart or a replug, throws once if it is the same board, and for as long as it is another.</summary>
    protected void ReportRestart(CancellationToken cancellation)
    {
        if (!Line.WasInterrupted)
        {
            return;
        }

        var found = Identify(cancellation);
        if (found != Description)
        {
            throw Unsupported($"another board is now on this port: {Label(found)}, where there was {Label(Description)}");
        }

        Line.WasInterrupted = false;
        throw new DeviceFaultException(
            DeviceFault.PatternLost,
            $"{Line.Name}: the board restarted or was reconnected, and may have lost its pattern."
        );
    }

    private static string Label(IrsDescription board) =>
        Invariant($"{board.Rows} x {board.Columns} with firmware {board.Firmware} and ")
        + (board.Serial == "" ? "no serial number" : $"serial number {board.Serial}");
}
