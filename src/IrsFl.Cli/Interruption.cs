using System.Diagnostics;
using System.Runtime.InteropServices;

namespace IrsFl.Cli;

/// <summary>
/// The first signal cancels the work, which stops the transmitters in order. The same one again ends the process, so
/// that a driver that hangs does not need SIGKILL.
/// </summary>
internal sealed class Interruption : IDisposable
{
    // One signal often comes twice: to the process and to its group, as from timeout(1), or passed on by a parent.
    private static readonly TimeSpan EchoTime = TimeSpan.FromSeconds(0.2);
    private readonly CancellationTokenSource _source = new();
    private readonly Stopwatch _sinceFirst = new();
    private readonly PosixSignalRegistration[] _registrations;
    private PosixSignal? _first;

    public Interruption()
    {
        PosixSignal[] signals = [PosixSignal.SIGINT, PosixSignal.SIGTERM, PosixSignal.SIGHUP];
        _registrations = Array.ConvertAll(signals, signal => PosixSignalRegistration.Create(signal, Handle));
    }

    public CancellationToken Token => _source.Token;

    public void Dispose()
    {
        Array.ForEach(_registrations, registration => registration.Dispose());
        _source.Dispose();
    }

    private void Handle(PosixSignalContext context)
    {
        // Neither a closing terminal nor a parent's SIGTERM after Ctrl-C is a wish to end at once.
        _first ??= context.Signal;
        if (context.Signal == _first && context.Signal != PosixSignal.SIGHUP && _sinceFirst.Elapsed > EchoTime)
        {
            Console.Error.WriteLine("irsfl: ended by a second signal; check that the transmitters are off.");
            return;
        }

        context.Cancel = true;
        _sinceFirst.Start();
        _source.Cancel();
    }
}
