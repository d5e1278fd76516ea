namespace IrsFl.Testbed.Emulation;

/// <summary>A board's firmware behind a serial port, with the faults of a cable. The port is a link, which stays the same across a replug.</summary>
internal sealed class BoardEndpoint : IDisposable
{
    private const string Device = "the board";
    private const int BootMs = 500;
    private const int UnpluggedMs = 300;
    private readonly IBoardFirmware _firmware;
    private readonly FaultPlan _faults;
    private readonly Thread _thread;
    private PseudoTerminal _terminal;
    private volatile bool _isStopping;

    public BoardEndpoint(string port, IBoardFirmware firmware, FaultPlan faults)
    {
        (Port, _firmware, _faults) = (port, firmware, faults);
        // The banner of this first boot went out before anyone listened.
        firmware.Boot();
        _terminal = Plug();
        _thread = new Thread(Serve) { IsBackground = true };
        _thread.Start();
    }

    public string Port { get; }

    public void Dispose()
    {
        _isStopping = true;
        _thread.Join();
        Unplug();
    }

    private void Serve()
    {
        while (!_isStopping)
        {
            if (_terminal.Read(timeoutMs: 20) is not [_, ..] request)
            {
                continue;
            }

            if (_faults.Strikes(InjectedFault.Unplug, Device, out _))
            {
                Unplug();
                _firmware.Boot();
                Thread.Sleep(UnpluggedMs);
                _terminal = Plug();
                continue;
            }

            Send([.. Damage(request).SelectMany(_firmware.Receive)]);
            if (_firmware.WantsRestart || _faults.Strikes(InjectedFault.Reboot, Device, out _))
            {
                var banner = _firmware.Boot();
                Thread.Sleep(BootMs);
                while (_terminal.Read(timeoutMs: 0) is not [])
                {
                    // It was deaf while it booted.
                }

                Send(banner);
            }
        }
    }

    private void Send(byte[] bytes)
    {
        bytes = Damage(bytes);
        var split =
            bytes.Length > 1 && _faults.Strikes(InjectedFault.SplitBytes, Device, out var at) ? 1 + (at % (bytes.Length - 1)) : 0;
        _terminal.Write(bytes.AsSpan(0, split));
        Thread.Sleep(split > 0 ? 20 : 0);
        _terminal.Write(bytes.AsSpan(split));
    }

    private byte[] Damage(byte[] bytes)
    {
        if (bytes is not [] && _faults.Strikes(InjectedFault.CorruptByte, Device, out var bit))
        {
            bytes[bit / 8 % bytes.Length] ^= (byte)(1 << (bit % 8));
        }

        return bytes is not [] && _faults.Strikes(InjectedFault.LostByte, Device, out var lost)
            ? [.. bytes.Where((_, at) => at != lost % bytes.Length)]
            : bytes;
    }

    private PseudoTerminal Plug()
    {
        var terminal = new PseudoTerminal();
        File.CreateSymbolicLink(Port, terminal.Path);
        return terminal;
    }

    private void Unplug()
    {
        File.Delete(Port);
        _terminal.Dispose();
    }
}
